"""The truncated Karhunen–Loève expansion θ = mean + Σ √λ_k φ_k z_k, on a mesh's domain."""
