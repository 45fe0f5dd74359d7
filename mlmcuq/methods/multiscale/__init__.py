"""The generalised multiscale finite element method of Efendiev, Jin, Presho and Tan (2015), section 3.

The pressure is a lift, which has the given boundary values, plus Σ c χ_i ψ_ik. Here χ_i is coarse node
i's part of a partition of unity, and the ψ_ik are the lowest modes of its neighbourhood.
"""
