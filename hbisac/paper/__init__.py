"""Wang and Zhang's algorithm, a file a chapter.

``elements`` and ``two_chains`` serve sensing alone. ``digital``, with its ``duality``, is the best
digital stage, and ``ofdm`` the same as a convex program. ``wmmse`` and ``fpp_sca`` move the analog
precoder under a rate. ``codebook`` is the DFT receiver, and ``alternating`` runs them in turn.
"""
