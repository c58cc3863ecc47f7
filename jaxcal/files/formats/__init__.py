"""Binary formats: Excel, Parquet and SAS."""
