"""Panel data: states that are seen only at visits."""
