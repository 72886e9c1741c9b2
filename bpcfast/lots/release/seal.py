"""A folder's list of digests and its Ed25519 signature, as `sha256sum` and `openssl` take them."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from bpcfast import atomic
from bpcfast.errors import BpcfastError
from bpcfast.lots.files import digest, text

DIGESTS, SIGNATURE = "SHA256SUMS", "SHA256SUMS.sig"
_NO_KEY = ValueError, TypeError, UnsupportedAlgorithm


def _pem(path: str) -> bytes:
    """PowerShell saves what a program prints in UTF-16."""
    return (text.as_unicode(text.read_bytes(path)) or "").encode()


def private_key(path: str, passphrase: Callable[[], str]) -> Ed25519PrivateKey:
    secret = passphrase().encode() if b"ENCRYPTED" in (pem := _pem(path)) else None
    try:
        if isinstance(key := serialization.load_pem_private_key(pem, secret), Ed25519PrivateKey):
            return key
    except _NO_KEY:
        if secret is not None:
            raise BpcfastError(f"that passphrase does not open {path}") from None
    raise BpcfastError(
        f"{path} is no private Ed25519 key. Make one with: openssl genpkey -algorithm ed25519 "
        "-out KEY.pem"
    )


def public_key(path: str) -> Ed25519PublicKey:
    try:
        if isinstance(key := serialization.load_pem_public_key(_pem(path)), Ed25519PublicKey):
            return key
    except _NO_KEY:
        pass
    raise BpcfastError(
        f"{path} is no public Ed25519 key. The signer makes it with: openssl pkey -in KEY.pem "
        "-pubout -out PUBLIC.pem"
    )


def fingerprint(key: Ed25519PublicKey) -> str:
    form = serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    return hashlib.sha256(key.public_bytes(*form)).hexdigest()


def _lines(folder: Path) -> dict[str, str]:
    """Of the list, as it must be, by the names of the files."""
    files = (file for file in sorted(folder.iterdir()) if file.name not in (DIGESTS, SIGNATURE))
    return {file.name: digest.listed(file) if file.is_file() else "" for file in files}


def seal(folder: Path, key: Ed25519PrivateKey | None) -> None:
    atomic.write(folder / DIGESTS, listed := "".join(_lines(folder).values()).encode())
    if key is not None:
        atomic.write(folder / SIGNATURE, key.sign(listed))


def faults_of(folder: Path, key: Ed25519PublicKey | None) -> list[str]:
    """Without a key, the signature is not looked at."""
    if not (folder / DIGESTS).is_file():
        return [f"{DIGESTS} was removed, or this is no record"]
    listed, faults = (folder / DIGESTS).read_bytes(), []
    if key is not None and not (folder / SIGNATURE).is_file():
        faults.append("it is unsigned, or its signature was removed")
    elif key is not None:
        try:
            key.verify((folder / SIGNATURE).read_bytes(), listed)
        except InvalidSignature:
            faults.append(f"{DIGESTS} or its signature was changed, or another key signed it")
    lines = listed.decode(errors="replace").splitlines(keepends=True)
    then, now = {line.partition("  ")[2].strip(): line for line in lines}, _lines(folder)
    for name in sorted(then.keys() | now.keys()):
        if then.get(name) != now.get(name):
            what = "put in" if name not in then else "changed" if name in now else "removed"
            faults.append(f"{name} was {what}")
    if not faults and lines != list(now.values()):
        faults.append(f"{DIGESTS} was changed")
    return faults
