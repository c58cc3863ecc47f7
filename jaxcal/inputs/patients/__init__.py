"""Patient-level tables: identifiers, endpoints, joins and covariates."""
