"""The link budget: what a radio's settings mean for the signal-to-noise ratio."""

from cellcache.schemas.network import Radio


def noise_per_mhz(radio: Radio) -> float:
    """The noise in one MHz, as a share of the mean power received at one metre."""
    received_dbm = radio.tx_power_dbm - radio.path_loss_1m_db
    return float(10 ** ((radio.noise_dbm_per_hz + 60 - received_dbm) / 10))


def range_m(radio: Radio, snr: float, bandwidth_mhz: float) -> float:
    """The distance at which the mean signal is `snr` times the noise."""
    return float((snr * noise_per_mhz(radio) * bandwidth_mhz) ** (-1 / radio.path_loss_exponent))
