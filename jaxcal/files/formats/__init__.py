"""A reader for each format: delimited text, Excel, Parquet and SAS."""
