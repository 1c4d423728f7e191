"""The address at which workers reach the scheduler, and the keys that keep others out."""

import ipaddress
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil

from orchestrator.pools.pool import ClusterError

LOOPBACK = "127.0.0.1"
_CLOCK_SKEW = timedelta(days=2)  # a node whose clock is behind must still accept the certificate
_LIFETIME = timedelta(days=365)


def reachable_address(interface: str | None, peers: Sequence[str] = ()) -> str:
    """Return an address of this machine that other nodes, such as `peers`, can reach."""
    if interface is None:
        # Debian maps the host's own name to 127.0.1.1, which no other node can reach.
        candidates = _candidate_addresses(peers)
        return next((a for a in candidates if not ipaddress.ip_address(a).is_loopback), LOOPBACK)
    addresses = _addresses_by_interface()
    if interface not in addresses:
        raise ClusterError(
            f"This host has no IPv4 interface '{interface}'. Set cluster.interface to one that "
            f"the nodes share: {', '.join(addresses)}."
        )
    return addresses[interface]


def address_towards(host: str) -> str:
    """Return the address that this machine would send from. No packet is sent to find it."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return str(probe.getsockname()[0])


def _candidate_addresses(peers: Sequence[str]) -> Iterator[str]:
    with suppress(OSError):
        yield socket.gethostbyname(socket.gethostname())
    for peer in peers[:2]:  # one of them may be this host
        with suppress(OSError):
            yield address_towards(peer)
    addresses = _addresses_by_interface()
    with suppress(OSError):
        routes = [line.split() for line in Path("/proc/net/route").read_text().splitlines()]
        yield from (addresses[r[0]] for r in routes if r[1] == "00000000" and r[0] in addresses)
    yield from addresses.values()


def _addresses_by_interface() -> dict[str, str]:
    down = {name for name, state in psutil.net_if_stats().items() if not state.isup}
    return {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)  # so that an interface's first address stands
        if address.family == socket.AF_INET and name not in down
    }


def new_keys() -> str:
    """Return a private key and its self-signed certificate, as PEM. All parties use the same."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "lhs-orchestrator")])
    now = datetime.now(UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=(now - _CLOCK_SKEW).replace(tzinfo=None),
        not_valid_after=(now + _LIFETIME).replace(tzinfo=None),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (secret + certificate.public_bytes(pem)).decode()
