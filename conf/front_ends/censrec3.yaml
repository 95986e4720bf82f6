# Sakai et al. (2008), section 7.1: 12 MFCCs and log energy, with nothing below 250 Hz.
window_ms: 20
low_hz: 250
