"""The general sampler follows each of a unit's possible futures from switch to switch, with no time steps.

A *switch* is a change of operating state, and a *path* is one sampled future. `paths` is the method and `sampler` its
loop. `start` draws a path from the posterior, `moves` takes it forward, and `switching` and `phases` change its
conditions. `averaging` replaces a long run of switches by one move under averaged conditions, which is called a *leap*.
"""
