"""`arrayd run`: the daemon."""

from arrayd.cli import options


def run(
    config: options.Config,
) -> None:
    """Process live data until stopped. SIGHUP reloads the templates."""
    from arrayd.service.live.unix import Signals, serve

    def work(orders: Signals) -> None:
        from arrayd.cli.advice.preview import preview
        from arrayd.cli.serving import run_daemon
        from arrayd.config.placement import vet_placement
        from arrayd.service.setup import load_daemon

        for array in preview(config).arrays:  # whatever `arrayd check` refuses must not start
            if array.detection:
                vet_placement(array.geometry, array.inventory.path)
        run_daemon(*load_daemon(config), orders)

    serve(work)
