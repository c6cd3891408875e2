"""Tables in, validated event histories out."""
