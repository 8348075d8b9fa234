"""From a spec to an SBML file."""
