"""From grants and the true SINR to what is delivered: rates, reports, reception and HARQ."""
