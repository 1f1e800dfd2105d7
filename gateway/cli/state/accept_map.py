"""`dmc-gateway accept-map`."""

from gateway.cli.common.options import DEFAULT_CONFIG, ConfigArgument, Overrides, StateDirOption, load
from gateway.safe_text import printable


def accept_map(
    path: ConfigArgument = DEFAULT_CONFIG, state_dir: StateDirOption = None, overrides: Overrides = None
) -> None:
    """Accept that Modbus addresses now mean other tags.

    Run it once the clients are bound to the config's new map. It counts at once, and the gateway need not
    be running.
    """
    from gateway.runtime.store.journal.audit import add_to_trail, note_by_command
    from gateway.runtime.store.offline import review_of
    from gateway.runtime.store.reconcile import listed
    from gateway.runtime.store.state_dir import require_used, used_state_dir
    from gateway.tags import EventKind

    config, folder = load(path, overrides), used_state_dir(path, state_dir)
    require_used(folder)
    served_map = review_of(folder, config).served_map
    if not (moved := [str(address) for address in served_map.moved]):
        print("No address has moved, so there is nothing to accept.")
        return
    served_map.accept()
    message = f"The new Modbus map is accepted: {listed(moved, 3)}"
    add_to_trail(folder, note_by_command("", EventKind.CONFIG, message))
    print(*map(printable, moved), f"Accepted: {len(moved)} address(es) now mean their new tags.", sep="\n")
