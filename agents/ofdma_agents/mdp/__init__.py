"""The queues as a Markov chain: its states, and the distributions of arrivals and departures."""
