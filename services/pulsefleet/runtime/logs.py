"""Structured logs on standard error: JSON lines, or plain text on a terminal."""

import logging
import sys

import structlog

# httpx logs each URL, and a chat service's URL is its credential. The others report every retry
# of an outage that the hosts report once.
_QUIET = {
    **dict.fromkeys(("httpx", "httpcore", "faust", "numba", "urllib3"), logging.ERROR),
    **dict.fromkeys(("aiokafka", "kafka", "mode", "amqtt", "transitions"), logging.CRITICAL),
}


def start_logging(level: str, service: str) -> None:
    def name_service(
        _logger: object, _method: str, entry: structlog.typing.EventDict
    ) -> structlog.typing.EventDict:
        return {"service": service, **entry}

    common: list[structlog.typing.Processor] = [
        name_service,
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
    ]
    structlog.configure(
        processors=[*common, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )
    renderer: structlog.typing.Processor = (
        structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=common)
    )
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    for name, quiet in _QUIET.items():
        logging.getLogger(name).setLevel(logging.WARNING if level == "debug" else quiet)
