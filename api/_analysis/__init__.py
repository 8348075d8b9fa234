"""From a call of an analysis to its result: scans over parameters, elasticities and proofs."""
