# Writes R's own files for tests/test_reader.py. Run in this folder: Rscript formats.R
stays <- data.frame(
  id = c("007", "007", "010", "011"),
  start = c(0, 22.5, 0, 5),
  stop = c(22.5, 1995, 12, 300),
  from_state = factor(c("well", "ill", "well", "well"), c("well", "ill")),
  to_state = factor(c("ill", NA, "d\u00e9c\u00e9d\u00e9", NA)),
  age = c(61L, 61L, 45L, 52L),
  dose = c(1250.5, 1250.5, NA, -3.25)
)
dated <- data.frame(
  diagnosis = as.Date(c("2020-01-15", "2019-11-02", NA)),
  seen = as.POSIXct(c("2020-01-16 12:00", NA, "2021-01-01 00:00"), tz = "UTC"),
  wait = as.difftime(c(2, 0.5, NA), units = "weeks"),
  count = c(1L, NA, 3L)
)
class(dated) <- c("tbl_df", "tbl", "data.frame")
saveRDS(stays, "../data/formats/stays.rds")
save(stays, dated, file = "../data/formats/two.rda")
write.table(stays, "../data/formats/write_table.txt", fileEncoding = "UTF-8")
write.csv2(stays, "../data/formats/write_csv2.csv", fileEncoding = "UTF-8")
