"""The demo: a broker, a store and the real worker on loopback, and one rendered town."""
