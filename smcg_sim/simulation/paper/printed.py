"""The numbers that the paper prints."""

TITLE = "Set-Membership Constrained Conjugate Gradient Beamforming Algorithms"
L = 3

# Table II, as coefficients of (m², m, 1): additions and multiplications on every snapshot, then
# the same two on each update. The paper gives one total for an algorithm that always updates.
NONE = (0, 0, 0)
TABLE_II = {
    "SG": (NONE, NONE, (0, 3, -1), (0, 4, 1)),
    "SM-SG": ((0, 2, 0), (0, 2, 5), (0, 3, 0), (0, 4, 3)),
    "RLS": (NONE, NONE, (4, -1, -1), (5, 5, -1)),
    "SM-RLS": ((0, 2, 0), (0, 2, 5), (4, 0, -1), (5, 6, 2)),
    "SM-AP": ((0, 2, 1), (0, 2, 5), (0, L**2 + L, 1 - L**2), (0, L**2 + L + 1, L**3 + L + 2)),
    "CG": (NONE, NONE, (2, 7, 1), (2, 11, 5)),
    "DS-CG": ((0, L, -L), (0, L, 0), (2, 8, -2), (2, 9, 3)),
    "SM-CG": ((0, 2, 0), (0, 2, 5), (2, 8, 6), (2, 9, 22)),
}

# Table III: update rates in percent, by input SNR in dB.
SNRS = (0, 5, 10, 15, 20, 25, 30)
TABLE_III = {
    "SM-SG": (14.7, 16.9, 19.8, 21.2, 15.5, 16.8, 17.2),
    "SM-RLS": (6.8, 7.2, 6.3, 7.8, 10.2, 8.8, 8.3),
    "SM-AP": (9.3, 11.4, 13.7, 14.7, 13.1, 13.8, 10.7),
    "SM-CG": (5.6, 5.9, 6.0, 6.3, 6.2, 6.0, 5.9),
}
