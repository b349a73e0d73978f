"""The compiled packet queues. Their work in a TTI follows the packets that move, not those that wait."""
