"""What `verify` checks: a module for each kind of result, and the integration and comparison that they share."""
