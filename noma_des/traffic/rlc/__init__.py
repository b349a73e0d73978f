"""Radio link control (RLC, TS 38.322): it restores the order after HARQ, and may repeat what that gave up."""
