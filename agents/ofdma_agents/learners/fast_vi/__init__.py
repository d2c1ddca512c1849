"""fast-vi, our learner: online value iteration in which every slot updates every queue state.

Neither the channel nor the arrivals depend on the queues. So what one slot showed is a fair sample for
every state, and not only for the one that was visited. This is known as virtual experience.

    V(Q)    the potential at the start of a slot, as in `online_vi`
    U(Q)    the potential after service and before arrivals: the value of a post-decision state
    A       the arrivals in a slot, whose distribution is counted
    D       the departures, min(Q, Poisson(μ)) for a service of μ mean packets
    s       what one more packet's worth of service saves, −dE[U(Q − D)]/dμ; it takes the place of ΔV
    γ       the price of power, from `learn_price`

To act, each user gets the water level s·(τ/N̄) / γ; `tables` says why there are two. To learn, after
each slot:

    1.  Count A, and compute U(Q) = E[V(Q + A) + the cost of the packets that overflow].
    2.  In every state Q, imagine acting on this slot's channel, at a cost g, and move
            V(Q) ← V(Q) + ε·(g + E[U(Q − D)] − V(Q))
    3.  Move that state's s toward its slope under the imagined action, by the same step ε.

`joint` does this on one table for all users, and is the file to read first. For larger cells, and for
deadlines, each user has a table: `per_user_learning` and `per_user_acting`. `network` runs those at
several sites.
"""
