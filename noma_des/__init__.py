"""A discrete-event simulator of NOMA downlink schedulers."""
