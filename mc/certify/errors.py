"""Why a proof cannot be given."""

from mc.errors import InputError


class NoCertificateError(InputError):
    """The process is out of the proof's scope, or has no Lyapunov function of the kind that the proof needs."""

    def __str__(self) -> str:
        return f"no certificate: {self.args[0]}"
