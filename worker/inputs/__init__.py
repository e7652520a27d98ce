"""From messages, Items, deliveries and arguments to the scenes that they name."""
