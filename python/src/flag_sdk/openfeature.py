"""A provider for the `openfeature-sdk` package, which the extra `flag-sdk[openfeature]` installs.

    api.set_provider_and_wait(Provider(client))

The targeting key becomes the attribute `targetingKey`.
"""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from openfeature.evaluation_context import EvaluationContext
from openfeature.event import ProviderEvent, ProviderEventDetails
from openfeature.exception import ErrorCode, ProviderNotReadyError
from openfeature.flag_evaluation import FlagResolutionDetails, FlagValueType, Reason
from openfeature.provider import AbstractProvider, FeatureProvider, Metadata
from openfeature.track import TrackingEventDetails

from . import Client, Details, Error, FlagEvent, Status, Subscription, UserFlags, _log, _threads
from ._openfeature_pool import renew_pool

__all__ = ["Provider"]

T = TypeVar("T")
_Context = EvaluationContext | None
_CORRECTION_DELAY = 0.1
_Object = Sequence[FlagValueType] | Mapping[str, FlagValueType]


class Provider(AbstractProvider):
    """Answers OpenFeature's calls from a `Client`, with sticky bucketing if that has it.

    It tells OpenFeature of changes to the flags and their state, and passes tracked events to the
    client's ingestor. Its shutdown flushes the client, and leaves it open.

    Args:
        client: The client.
        ready_timeout: The seconds that setting the provider waits for the first flags.
    """

    def __init__(self, client: Client, *, ready_timeout: float = 5.0) -> None:
        super().__init__()
        self._client = client
        self._ready_timeout = ready_timeout
        self._subscriptions: list[Subscription] = []
        # It has the process's id, so that a forked child tells of its own state.
        self._last_event: tuple[int, ProviderEvent] | None = None

    def get_metadata(self) -> Metadata:
        """The provider is named `flag-sdk`."""
        return Metadata(name="flag-sdk")

    def attach(
        self, on_emit: Callable[[FeatureProvider, ProviderEvent, ProviderEventDetails], None]
    ) -> None:
        """Starts passing events on."""
        self.detach()
        renew_pool()
        super().attach(on_emit)
        self._subscriptions = [
            self._client.subscribe(self._flag_changed),
            self._client.subscribe_status(self._status_changed),
        ]

    def detach(self) -> None:
        """Stops passing events on."""
        for subscription in self._subscriptions:
            subscription.cancel()
        self._subscriptions = []
        self._last_event = None
        super().detach()

    def initialize(self, evaluation_context: EvaluationContext) -> None:
        """Waits for the first flags."""
        try:
            self._client.wait_ready(self._ready_timeout)
        except Error as error:
            self._correct_soon(ProviderEvent.PROVIDER_ERROR)
            raise ProviderNotReadyError(str(error)) from error
        self._correct_soon(ProviderEvent.PROVIDER_READY)

    def shutdown(self) -> None:
        """Delivers the exposures, events and assignments that wait."""
        try:
            self._client.flush()
        except Error as error:
            message = f"the provider has shut down before all was delivered: {error}"
            _log.write(logging.WARNING, message)

    def track(
        self,
        tracking_event_name: str,
        evaluation_context: _Context = None,
        tracking_event_details: TrackingEventDetails | None = None,
    ) -> None:
        """Logs an event. The value of its details becomes the property `value`."""
        properties: dict[str, Any] = {}
        if tracking_event_details is not None:
            properties.update(tracking_event_details.attributes)
            if tracking_event_details.value is not None:
                properties["value"] = tracking_event_details.value
        user = self._client.user(_attributes(evaluation_context))
        user.log_event(tracking_event_name, properties)

    def resolve_boolean_details(
        self, flag_key: str, default_value: bool, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[bool]:
        """Reads a flag that is True or False."""
        return _resolve(self._user(evaluation_context), flag_key, default_value, False)

    def resolve_string_details(
        self, flag_key: str, default_value: str, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[str]:
        """Reads a flag that is text."""
        return _resolve(self._user(evaluation_context), flag_key, default_value, "")

    def resolve_integer_details(
        self, flag_key: str, default_value: int, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[int]:
        """Reads a flag that is a whole number."""
        return _resolve(self._user(evaluation_context), flag_key, default_value, 0)

    def resolve_float_details(
        self, flag_key: str, default_value: float, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[float]:
        """Reads a flag that is a number."""
        return _resolve(self._user(evaluation_context), flag_key, default_value, 0.0)

    def resolve_object_details(
        self, flag_key: str, default_value: _Object, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[_Object]:
        """Reads a flag that is a dict or a list."""
        return _resolve(self._user(evaluation_context), flag_key, default_value, None)

    async def resolve_boolean_details_async(
        self, flag_key: str, default_value: bool, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[bool]:
        """See `resolve_boolean_details`."""
        return _resolve(await self._user_async(evaluation_context), flag_key, default_value, False)

    async def resolve_string_details_async(
        self, flag_key: str, default_value: str, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[str]:
        """See `resolve_string_details`."""
        return _resolve(await self._user_async(evaluation_context), flag_key, default_value, "")

    async def resolve_integer_details_async(
        self, flag_key: str, default_value: int, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[int]:
        """See `resolve_integer_details`."""
        return _resolve(await self._user_async(evaluation_context), flag_key, default_value, 0)

    async def resolve_float_details_async(
        self, flag_key: str, default_value: float, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[float]:
        """See `resolve_float_details`."""
        return _resolve(await self._user_async(evaluation_context), flag_key, default_value, 0.0)

    async def resolve_object_details_async(
        self, flag_key: str, default_value: _Object, evaluation_context: _Context = None
    ) -> FlagResolutionDetails[_Object]:
        """See `resolve_object_details`."""
        return _resolve(await self._user_async(evaluation_context), flag_key, default_value, None)

    def _user(self, context: _Context) -> UserFlags:
        return self._client.for_user(_attributes(context))

    async def _user_async(self, context: _Context) -> UserFlags:
        return await self._client.for_user_async(_attributes(context))

    def _correct_soon(self, assumed: ProviderEvent) -> None:
        """OpenFeature sends that event after `initialize`, whatever the provider has sent."""

        def correct() -> None:
            time.sleep(_CORRECTION_DELAY)
            self._last_event = (os.getpid(), assumed)
            self._status_changed(self._client.status())

        _threads.add("flag-sdk-provider", correct)
        _threads.start_all()

    def _flag_changed(self, event: FlagEvent) -> None:
        details = ProviderEventDetails(flags_changed=[event.key])
        self._tell(ProviderEvent.PROVIDER_CONFIGURATION_CHANGED, details)

    def _status_changed(self, status: Status) -> None:
        # A fatal error would make OpenFeature stop asking, although the last good flags are there.
        if status.state == "ready":
            event = ProviderEvent.PROVIDER_READY
        elif status.state in ("stale", "stopped") and status.has_flags:
            event = ProviderEvent.PROVIDER_STALE
        elif status.state != "not_ready":
            event = ProviderEvent.PROVIDER_ERROR
        else:
            return
        if (os.getpid(), event) != self._last_event:
            self._last_event = (os.getpid(), event)
            code = ErrorCode.GENERAL if event == ProviderEvent.PROVIDER_ERROR else None
            self._tell(event, ProviderEventDetails(message=status.fault, error_code=code))

    def _tell(self, event: ProviderEvent, details: ProviderEventDetails) -> None:
        renew_pool()
        try:
            self.emit(event, details)
        except RuntimeError as error:
            # Once the main thread has ended, OpenFeature still notes the state. Then its pool says
            # "cannot schedule new futures after shutdown", or "after interpreter shutdown".
            if "shutdown" not in str(error):
                raise


def _attributes(context: _Context) -> dict[str, Any]:
    if context is None:
        return {}
    attributes: dict[str, Any] = dict(context.attributes)
    if context.targeting_key is not None:
        attributes["targetingKey"] = context.targeting_key
    return attributes


def _resolve(user: UserFlags, key: str, default: T, example: object) -> FlagResolutionDetails[T]:
    """`example` has the type that is wanted. None stands for a dict or a list."""
    details = user.details(key, example)
    variant, reason, error = user._open_feature(key)
    is_object = isinstance(details.value, dict | list)
    if details.reason == "TYPE_MISMATCH" or (example is None and variant and not is_object):
        error = "TYPE_MISMATCH"
    if error is not None:
        return FlagResolutionDetails(
            default,
            reason=Reason.ERROR,
            error_code=ErrorCode(error),
            error_message=f"the flag {key!r} has no value of this type: {error}",
        )
    return FlagResolutionDetails(
        default if variant is None else details.value,
        reason=Reason(reason),
        variant=variant,
        flag_metadata=_metadata(details),
    )


def _metadata(details: Details[Any]) -> dict[str, str]:
    metadata = {name: text for name, text in details.properties.items() if isinstance(text, str)}
    metadata["reason"] = details.reason
    if details.rule_id is not None:
        metadata["ruleId"] = details.rule_id
    if details.experiment is not None:
        metadata["experiment"] = details.experiment.experiment_key
    return metadata
