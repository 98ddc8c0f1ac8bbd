"""`operate`: a controller at a plant, over OPC UA."""

import logging
import secrets
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

from omegaconf import DictConfig

from heliobeam.commands.config import check_count, chosen_part
from heliobeam.commands.inputs import load_twin
from heliobeam.commands.services import check_port, check_positive, need_opcua, stopped_by_signals
from heliobeam.errors import InputError
from heliobeam.formats.tables.times import parse_time
from heliobeam.operation.link.file import read_link_file
from heliobeam.operation.log.records import RunDescription, checksum_of
from heliobeam.operation.steering import ControllerChoice, Steering, for_watching
from heliobeam.parts import Part

log = logging.getLogger(__name__)


def run(cfg: DictConfig) -> None:
    """Run the service, and its live page, to the last step or until a signal ends it."""
    need_opcua()
    from heliobeam.operation.page.board import Board
    from heliobeam.operation.page.server import serve_page
    from heliobeam.operation.service import Service, ServiceSettings

    _check_keys(cfg)
    settings = ServiceSettings(Path(cfg.out), cfg.steps, _start(cfg), 1e6 * cfg.log_mb)
    link = read_link_file(str(cfg.link))
    twin = load_twin(cfg)
    part = chosen_part(cfg, "controller")
    if not cfg.write:
        part = for_watching(part)
    steering = Steering(twin, ControllerChoice(part, cfg.step_s, cfg.seed))
    service = Service(steering, link, _description(cfg, part), settings)
    with ExitStack() as stack:
        stack.enter_context(stopped_by_signals(service.stops.add))
        if cfg.page_port is not None:
            board = Board(twin, cfg.write, service.interval_s, service.alarms)
            service.listeners.append(board.show)
            address = stack.enter_context(serve_page(board, cfg.page_host, cfg.page_port))
            log.info("Live page: %s", address)
        doing = "Steering" if cfg.write else "Watching, and writing nothing to,"
        log.info("%s the plant at %s", doing, link.endpoint)
        service.run()
    log.info("Stopped after %d commands. The log is in %s", service.commands, settings.out / "log")


def _check_keys(cfg: DictConfig) -> None:
    check_positive(cfg, "step_s")
    check_positive(cfg, "log_mb")
    if cfg.steps is not None:
        check_count(cfg, "steps")
    if cfg.page_port is not None:
        check_port(cfg, "page_port")


def _start(cfg: DictConfig) -> datetime | None:
    try:
        return None if cfg.time is None else parse_time(str(cfg.time))
    except ValueError as error:
        raise InputError(f"time: {error}") from None


def _description(cfg: DictConfig, part: Part) -> RunDescription:
    """Files are named by their whole path, so that `replay` finds them from any folder."""
    twin, plant = (
        str(Path(name).resolve()) if name is not None and Path(name).exists() else name
        for name in (cfg.twin, cfg.plant)
    )
    return RunDescription(
        id=secrets.token_hex(8),
        twin=twin,
        plant=plant,
        spots=cfg.spots,
        twin_sha256=twin and checksum_of(Path(twin)),
        controller=part.name,
        settings=part.defaults,
        step_s=cfg.step_s,
        seed=cfg.seed,
        writes=cfg.write,
    )
