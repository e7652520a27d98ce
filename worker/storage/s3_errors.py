"""boto3's errors as `StoreError`."""

from collections.abc import Iterator
from contextlib import contextmanager

from boto3.exceptions import Boto3Error
from botocore import exceptions as faults
from urllib3.exceptions import HTTPError

from worker.storage.blob import BUSY
from worker.storage.s3_client import forget_clients
from worker.storage.store import Cause, StoreError

BROKEN_BODY = (faults.ResponseStreamingError, faults.IncompleteReadError, HTTPError)
# botocore raises ValueError for a malformed endpoint, and lets some of urllib3's errors through.
FAULTS = (faults.BotoCoreError, faults.ClientError, Boto3Error, HTTPError, ValueError)

_NO_CREDENTIALS = "there are no AWS credentials (public buckets go in ROOFTRACE_ANONYMOUS_BUCKETS)"
_CODES = {
    Cause.NO_OBJECT: ("NoSuchKey", "404"),
    Cause.NO_BUCKET: ("NoSuchBucket",),
    Cause.FORBIDDEN: ("AccessDenied", "AllAccessDisabled", "InvalidObjectState", "403"),
    Cause.CREDENTIALS: (
        *("ExpiredToken", "InvalidAccessKeyId", "InvalidToken", "RequestTimeTooSkewed"),
        *("SignatureDoesNotMatch", "TokenRefreshRequired", "Unauthorized", "401"),
    ),
}


@contextmanager
def as_store_error() -> Iterator[None]:
    try:
        yield
    except faults.NoCredentialsError:
        forget_clients()
        raise StoreError(Cause.CREDENTIALS, _NO_CREDENTIALS) from None
    except FAULTS as error:
        raise StoreError(_cause(error), error) from None


def code(error: faults.ClientError) -> str:
    return error.response.get("Error", {}).get("Code", "")


def _cause(error: Exception) -> Cause:
    if not isinstance(error, faults.ClientError):
        broke_off = isinstance(error, (faults.ReadTimeoutError, *BROKEN_BODY))
        return Cause.BUSY if broke_off else Cause.NO_ANSWER
    status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    known = (cause for cause, codes in _CODES.items() if code(error) in codes)
    return next(known, Cause.BUSY if status in BUSY else Cause.OTHER)
