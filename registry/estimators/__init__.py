"""An entry as it is applied to data: what it observes, its domains, and its variance."""
