"""The stages of the 5G link, which take the place of `Rate`, `Outage`, `Deliver` and `Serve`."""
