"""The general sampler follows each of a unit's futures from switch to switch, with no time steps.

`paths` is the method and `sampler` its loop. `start` draws a path from the posterior, `moves` takes it forward,
`switching` and `phases` change its conditions, and `averaging` leaps over long runs of switches.
"""
