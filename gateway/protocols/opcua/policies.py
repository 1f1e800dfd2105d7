"""The security policies and modes that the gateway speaks, under the names that its config gives them."""

from typing import TYPE_CHECKING, Literal, get_args

if TYPE_CHECKING:
    from asyncua.crypto.security_policies import SecurityPolicy

Policy = Literal["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
SecurityMode = Literal["Sign", "SignAndEncrypt"]

POLICIES: tuple[Policy, ...] = get_args(Policy)


def policy_class(name: str) -> type["SecurityPolicy"]:
    from asyncua.crypto import security_policies  # slow to load, and `check` needs only the names

    found: type[SecurityPolicy] = getattr(security_policies, f"SecurityPolicy{name.replace('_', '')}")
    return found
