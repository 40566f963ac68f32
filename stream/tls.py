"""Why a server's certificate is not trusted, and how to mend it."""

import ssl
from collections.abc import Callable

# OpenSSL's X509_V_ERR codes for what only a strict check refuses, as Python's is from 3.13 on.
_INVALID_CA, _NO_SUBJECT_KEY_ID, _CONSTRAINTS_NOT_CRITICAL, _NO_KEY_USAGE = 79, 86, 89, 92
_NO_AUTHORITY_KEY_ID = 85

_MEND_AUTHORITY = r"""
The authority's certificate lacks extensions that Python requires from 3.13 on. Sign it again with
its own key, and trust the new file. What it has issued stays valid.
  printf '%s\n' basicConstraints=critical,CA:TRUE keyUsage=critical,keyCertSign,cRLSign \
    subjectKeyIdentifier=hash > ca.ext
  openssl x509 -in ca.crt -signkey ca.key -days 3650 -clrext -extfile ca.ext -out new-ca.crt"""
_MEND_SERVER = r"""
The server's certificate lacks an extension that Python requires from 3.13 on. Issue it again, with
the server's name for HOST, and give the server the new file.
  printf '%s\n' authorityKeyIdentifier=keyid subjectAltName=DNS:HOST > server.ext
  openssl x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -days 365 \
    -extfile server.ext -out server.crt"""
_REMEDIES = {
    _INVALID_CA: _MEND_AUTHORITY,
    _NO_SUBJECT_KEY_ID: _MEND_AUTHORITY,
    _CONSTRAINTS_NOT_CRITICAL: _MEND_AUTHORITY,
    _NO_KEY_USAGE: _MEND_AUTHORITY,
    _NO_AUTHORITY_KEY_ID: _MEND_SERVER,
}


def distrust(server: str, error: ssl.SSLCertVerificationError) -> str:
    return f"cannot trust {server}: {error.verify_message}{_REMEDIES.get(error.verify_code, '')}"


def report_distrust(
    context: ssl.SSLContext, report: Callable[[ssl.SSLCertVerificationError], None]
) -> None:
    """For an asyncio library that keeps the cause of a failed handshake to itself."""

    class Reporting(ssl.SSLObject):
        def do_handshake(self) -> None:
            try:
                super().do_handshake()
            except ssl.SSLCertVerificationError as error:
                report(error)
                raise

    context.sslobject_class = Reporting
