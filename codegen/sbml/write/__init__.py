"""From a spec to an SBML file. `exporter` is the driver, and adds its elements through `document`."""
