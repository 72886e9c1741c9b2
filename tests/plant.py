"""A simulated plant with a sound model, 30 labels that pass, their copies, and a signing key."""

import shutil

import cv2
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

import bpcfast
from bpcfast.study.simulator import lot_files, simulation

SERIALS = [f"{number:06}" for number in range(30)]
EXPECT = "--expect", "000000..000029"


def write_keys(private, public, passphrase=None):
    key = Ed25519PrivateKey.generate()
    lock = pem.BestAvailableEncryption(passphrase) if passphrase else pem.NoEncryption()
    private.write_bytes(key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, lock))
    form = pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo
    public.write_bytes(key.public_key().public_bytes(*form))


class Plant:
    def __init__(self, folder):
        self.folder, self.templates = folder, folder / "templates"
        self.model = bpcfast.calibrate(*bpcfast.simulate(200, 100, forger="sharpened"))
        assert not self.model.certificate.weaknesses()
        self.model.save(folder / "model.json")
        lot_files.write_lot(folder, simulation.Scene(100, 2, ("sharpened",), seed=1), range(30))
        self.private, self.public = folder / "qa.pem", folder / "public.pem"
        write_keys(self.private, self.public)

    def picture(self, serial, kind="original"):
        """Or `again`, `fake` or `blurred`."""
        name = f"{'fakes' if kind == 'fake' else 'originals'}/run{1 + (kind == 'again')}"
        picture = bpcfast.read_image(self.folder / name / f"{int(serial):06}.png")
        return cv2.GaussianBlur(picture, (0, 0), 3) if kind == "blurred" else picture

    def results(self, output, changes=(), **options):
        """Each change is a serial, and the kinds of its pictures."""
        shutil.rmtree(lot := output.parent / "lot", ignore_errors=True)
        for serial, kinds in (dict.fromkeys(SERIALS, ("original",)) | dict(changes)).items():
            for number, kind in enumerate(kinds):
                (lot / f"take{number}").mkdir(parents=True, exist_ok=True)
                cv2.imwrite(str(lot / f"take{number}/{serial}.png"), self.picture(serial, kind))
        name = f"{output}/" if not output.suffix else output
        bpcfast.verify_files(self.model, lot, self.templates, output=name, **options)
        return output

    def station(self, journal):
        return bpcfast.Station(
            self.folder / "model.json", templates=self.templates, journal=journal
        )

    def journal(self, path, changes=(), serials=SERIALS, lot="L7"):
        with self.station(path) as station:
            for serial, kinds in (dict.fromkeys(serials, ("original",)) | dict(changes)).items():
                for kind in kinds:
                    where = {"lane": int(serial) % 2, "fields": {"lot": lot}}
                    station.check(self.picture(serial, kind), serial, **where)
        return path
