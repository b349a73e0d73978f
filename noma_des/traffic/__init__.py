"""Sources, applications and buffers."""
