import io
import json
import logging

import pytest

from cellcache.logs import JsonFormatter, log_context


@pytest.fixture
def output():
    return io.StringIO()


@pytest.fixture
def logger(output):
    handler = logging.StreamHandler(output)
    handler.setFormatter(JsonFormatter("worker"))
    detached = logging.Logger("cellcache.test")
    detached.addHandler(handler)
    return detached


def lines(output):
    return [json.loads(line) for line in output.getvalue().splitlines()]


def test_ids_are_on_the_lines_within_their_block_alone(logger, output):
    with log_context(request_id="r1"), log_context(job_id="j1"):
        logger.info("inside", extra={"attempt": 2})
    logger.info("outside")
    inside, outside = lines(output)
    assert inside.items() >= {"request_id": "r1", "job_id": "j1", "attempt": 2}.items()
    assert not outside.keys() & {"request_id", "job_id"}


def test_text_cannot_forge_a_second_line(logger, output):
    text = 'a\n{"level": "error"}\u2028'
    logger.info("%s", text)
    assert [line["message"] for line in lines(output)] == [text]


@pytest.mark.parametrize(
    "url",
    [
        "redis://:hunter2@cache:6379/0",
        "postgresql://ann:hunter2@x@db/name",
        "unix:///run/redis.sock?db=0&password=hunter2",
    ],
)
def test_passwords_in_urls_are_masked(logger, output, url):
    logger.warning("Cannot connect to %s", url)
    assert "hunter2" not in output.getvalue()
    assert url[:8] in output.getvalue()


def test_an_exception_shows_its_types_and_places_but_not_the_data_it_quotes(logger, output):
    subscriber = "imsi-26201"
    try:
        try:
            {}[subscriber]
        except KeyError as error:
            raise ValueError(subscriber) from error
    except ValueError:
        logger.exception("The job failed")
    (line,) = lines(output)
    assert [each["type"] for each in line["exception"]] == [
        "builtins.ValueError",
        "builtins.KeyError",
    ]
    assert __file__ in line["exception"][0]["frames"][0]
    assert subscriber not in output.getvalue()
