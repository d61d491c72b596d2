"""Writes far fields as HFSS, CST, FEKO, QuaDRiGa, GRASP, XFdtd and a spreadsheet would.

A field is a function of (θ, φ) in radians that gives (Eθ, Eφ), whose squared norm is the gain.
"""

import numpy as np

VOLTS = np.sqrt(376.730313 / (2 * np.pi))


def basis(theta, phi):
    """r̂, θ̂ and φ̂, each as (..., xyz)."""
    ct, st, cp, sp = np.broadcast_arrays(np.cos(theta), np.sin(theta), np.cos(phi), np.sin(phi))
    rows = ([st * cp, st * sp, ct], [ct * cp, ct * sp, -st], [-sp, cp, 0 * cp])
    return [np.stack(row, axis=-1) for row in rows]


def standard_element(slant_deg, gain_dbi=8, azimuth_width_deg=65):
    """TR 38.901 Table 7.3-1, with polarisation model 2."""

    def field(theta, phi):
        vertical = np.minimum(12 * ((np.degrees(theta) - 90) / 65) ** 2, 30)
        azimuth_deg = (np.degrees(phi) + 180) % 360 - 180
        horizontal = np.minimum(12 * (azimuth_deg / azimuth_width_deg) ** 2, 30)
        amplitude = 10 ** ((gain_dbi - np.minimum(vertical + horizontal, 30)) / 20)
        return amplitude * np.cos(np.radians(slant_deg)), amplitude * np.sin(np.radians(slant_deg))

    return field


def patch(facing=(1, 0, 0), current=(0, 0, -1), at=(0, 0, 0), lean=(0, 0, 0)):
    """A short current with a cardioid pattern, `at` wavelengths from the origin.

    Its peak gain is 4 while `lean`, which makes it lopsided, is zero.
    """

    def field(theta, phi):
        outward, along_theta, along_phi = basis(theta, phi)
        size = (1 + outward @ facing) * (1 + outward @ lean) * np.exp(2j * np.pi * outward @ at)
        return size * (along_theta @ current), size * (along_phi @ current)

    return field


def ludwig3(field):
    """The field's components along the directions that are x and y at θ = 0."""

    def components(theta, phi):
        along_theta, along_phi = field(theta, phi)
        cos, sin = np.cos(phi), np.sin(phi)
        return along_theta * cos - along_phi * sin, along_theta * sin + along_phi * cos

    return components


def circular(field):
    """The right- and left-hand components."""

    def components(theta, phi):
        first, second = field(theta, phi)
        return (first + 1j * second) / np.sqrt(2), (first - 1j * second) / np.sqrt(2)

    return components


def samples(field, thetas, phis):
    """(theta, phi, [θ°, φ°, Re Eθ, Im Eθ, Re Eφ, Im Eφ])."""
    theta, phi = np.meshgrid(np.linspace(*thetas), np.linspace(*phis), indexing="ij")
    first, second = field(np.radians(theta), np.radians(phi))
    return np.stack([theta, phi, first.real, first.imag, second.real, second.imag], axis=-1)


def lines(rows, separator=" "):
    template = separator.join(["%.8g"] * rows.shape[-1]) + "\n"
    return "".join(template % tuple(row) for row in rows.reshape(-1, rows.shape[-1]).tolist())


def ffd(fields, thetas, phis):
    text = lines(np.array([thetas, phis])) + f"Frequencies {len(fields)}\n"
    for frequency_hz, field in fields.items():
        text += f"Frequency {frequency_hz:e}\n" + lines(
            VOLTS * samples(field, thetas, phis)[..., 2:]
        )
    return text


def ffs(fields, thetas, phis, powers="0.3\n0.4\n0.5", axes="0 0 1\n// xAxis\n1 0 0"):
    text = f"// Version:\n3.0\n\nFarfield\n// #Frequencies\n{len(fields)}\n0 0 0\n{axes}\n"
    text += "".join(f"{powers}\n{frequency_hz:e}\n\n" for frequency_hz in fields)
    for field in fields.values():
        rows = samples(field, thetas, phis).swapaxes(0, 1)[..., [1, 0, 2, 3, 4, 5]]
        rows[..., 2:] *= VOLTS * np.sqrt(0.5)
        text += f"// >> Total #phi samples\n{phis[2]} {thetas[2]}\n\n{lines(rows)}"
    return text


def csv(fields, thetas, phis):
    text = "theta_deg,phi_deg,re_e_theta,im_e_theta,re_e_phi,im_e_phi,frequency_hz\n"
    for frequency_hz, field in fields.items():
        text += lines(np.insert(samples(field, thetas, phis), 6, frequency_hz, axis=-1), ",")
    return text


def polar(rows):
    """[|Eθ|, its phase in degrees, |Eφ|, its phase], for samples."""
    parts = rows[..., 2:].copy().view(complex)
    return np.stack([abs(parts), np.angle(parts, deg=True) % 360], -1).reshape(*rows.shape[:-1], 4)


def db(amplitudes):
    with np.errstate(divide="ignore"):
        return 20 * np.log10(amplitudes)


def cst(fields, thetas, phis, plot="Grlz", unit="dBi", of_amplitude=db):
    (field,) = fields.values()
    rows = samples(field, thetas, phis).swapaxes(0, 1)
    parts = polar(rows)
    total = of_amplitude(np.hypot(parts[..., :1], parts[..., 2:3]))
    parts[..., ::2] = of_amplitude(parts[..., ::2])
    unit = f"[{unit:<6}]"
    return (
        f"Theta [deg.]  Phi   [deg.]  Abs({plot:<4}){unit}   Abs(Theta){unit}  Phase(Theta)[deg.]  "
        f"Abs(Phi  ){unit}  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]\n{'-' * 150}\n"
    ) + lines(np.concatenate([rows[..., :2], total, parts, np.ones_like(total)], axis=-1))


def hfss(fields, thetas, phis):
    text = '"w [mm]","Freq [GHz]","Phi [deg]","Theta [deg]","re(rETheta) [mV]","im(rETheta) [V]",'
    text += '"mag(rEPhi) [uV]","ang_deg(rEPhi) [deg]"\n'
    for frequency_hz, field in fields.items():
        rows = samples(field, thetas, phis)
        volts = np.concatenate([rows[..., 2:4], polar(rows)[..., 2:]], axis=-1)
        volts *= [1e3 * VOLTS, VOLTS, 1e6 * VOLTS, 1]
        sweeps = np.insert(rows[..., 1::-1], [0, 0], [20, frequency_hz / 1e9], axis=-1)
        text += lines(np.concatenate([sweeps, volts], axis=-1), ",")
    return text


def ffe(fields, thetas, phis, result="Gain", keys=""):
    text = "##File Type: Far field\n##File Format: 8\n** Exported by the solver\n"
    names = ["Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)"]
    for frequency_hz, field in fields.items():
        rows = samples(field, thetas, phis).swapaxes(0, 1)
        total = db(np.linalg.norm(rows[..., 2:], axis=-1, keepdims=True))
        rows[..., 2:] *= 0.37  # whatever the source's voltage gave
        text += (
            f"\n#Request Name: Sphere\n#Frequency:   {frequency_hz:E}\n{keys}"
            f"#No. of Theta Samples: {thetas[2]}\n#No. of Phi Samples: {phis[2]}\n"
            "#No. of Header Lines: 1\n#  "
        )
        text += "  ".join(f'"{name}"' for name in [*names, f"{result}(Total)"]) + "\n"
        text += lines(np.concatenate([rows, total], axis=-1))
    return text


def qdant(fields, thetas, phis, extra=""):
    """A frequency's field may be a list, with one for each element."""
    text = '<?xml version="1.0" encoding="UTF-8"?>\n<qdant xmlns:q="http://example.org/q">\n'
    for frequency_hz, field in fields.items():
        elements = field if isinstance(field, list) else [field]
        tags = {
            "CenterFrequency": frequency_hz,
            "NoElements": len(elements),
            "ElevationGrid": lines(90 - np.linspace(*thetas)),
            "AzimuthGrid": lines(np.linspace(*phis)),
        }
        text += "<q:arrayant>" + extra + "".join(f"<q:{x}>{v}</q:{x}>" for x, v in tags.items())
        for number, element in enumerate(elements, 1):
            parts = polar(samples(element, thetas, phis))
            parts[..., ::2] = db(parts[..., ::2])
            for at, tag in enumerate(["EthetaMag", "EthetaPhase", "EphiMag", "EphiPhase"]):
                text += f'<q:{tag} el="{number}">\n{lines(parts[..., at])}</q:{tag}>\n'
        text += "</q:arrayant>\n"
    return text + "</qdant>\n"


def cut(fields, thetas, phis, icomp=1, conical=False):
    (field,) = fields.values()
    rows = samples(field, thetas, phis)
    start, stop, count = phis if conical else thetas
    return "".join(
        f"Field data in cuts\n{start:E} {(stop - start) / (count - 1):E} {count} "
        f"{one[0, int(not conical)]:E} {icomp} {1 + conical} 2\n{lines(one[:, 2:])}"
        for one in (rows if conical else rows.swapaxes(0, 1))
    )


def uan(fields, thetas, phis, magnitude="dB", angles="degrees", keys=""):
    ((frequency_hz, field),) = fields.items()
    rows = samples(field, thetas, phis)
    parts, unit = polar(rows), 1 if angles == "degrees" else np.pi / 180
    gains = db(parts[..., ::2]) if magnitude == "dB" else parts[..., ::2] ** 2
    return (
        f"begin_<parameters>\nformat free\ntheta_max {unit * max(thetas[:2]):.6f}\ntheta_inc 0.1\n"
        f"complex\nmag_phase\npattern gain\nmagnitude {magnitude}\ndirection {angles}\n{keys}"
        f"frequencyHz {frequency_hz:e}\nphase {angles}\npolarization theta_phi\nend_<parameters>\n"
    ) + lines(np.concatenate([unit * rows[..., :2], gains, unit * parts[..., 1::2]], axis=-1))


WRITERS = {"ffd": ffd, "ffs": ffs, "csv": csv}
"""The formats that can be written in any way that a spreadsheet saves them."""

ALL_WRITERS = WRITERS | {
    "cst": cst,
    "hfss": hfss,
    "ffe": ffe,
    "qdant": qdant,
    "cut": cut,
    "uan": uan,
}


def text_of(kind, field, step_deg=5, thetas=None, phis=None, **options):
    fields = field if isinstance(field, dict) else {3.5e9: field}
    thetas, phis = thetas or (0, 180, 180 // step_deg + 1), phis or (0, 360, 360 // step_deg + 1)
    return ALL_WRITERS[kind](fields, thetas, phis, **options)


def write(path, field, step_deg=5, **options):
    path.write_text(text_of(path.suffix[1:], field, step_deg, **options))
    return path
