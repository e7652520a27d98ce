"""The output's own endpoint and credentials. What is not set here is the same as for sources."""

from typing import Self

from pydantic import Field, SecretStr, model_validator
from pydantic_settings import SettingsConfigDict

from worker.settings.base import EnvironmentSettings


class OutputAccessSettings(EnvironmentSettings):
    model_config = SettingsConfigDict(hide_input_in_errors=True)

    output_endpoint_url: str | None = Field(
        default=None,
        pattern=r"^https?://[^\s/]",
        description="The endpoint of the output's store, if it is not that of the sources.",
    )
    output_region: str | None = Field(default=None, description="The region of an S3 output.")
    output_profile: str | None = Field(
        default=None, description="The AWS profile for an S3 output, such as one that takes a role."
    )
    output_access_key_id: str | None = Field(
        default=None, description="The access key for an S3 output."
    )
    output_secret_access_key: SecretStr | None = Field(default=None, description="Its secret.")
    output_kms_key_id: str | None = Field(
        default=None, description="The KMS key (ARN, id or alias) that encrypts an S3 output."
    )
    output_google_service_account: str | None = Field(
        default=None, description="The service account's key file for a `gs://` output."
    )
    output_azure_account_key: SecretStr | None = Field(
        default=None, description="The account key for an Azure output."
    )
    output_azure_sas_token: SecretStr | None = Field(
        default=None, description="The shared access signature for an Azure output."
    )

    @model_validator(mode="after")
    def _key_has_both_halves(self) -> Self:
        if bool(self.output_access_key_id) != bool(self.output_secret_access_key):
            raise ValueError(
                "set both ROOFTRACE_OUTPUT_ACCESS_KEY_ID and ROOFTRACE_OUTPUT_SECRET_ACCESS_KEY"
            )
        return self


def revealed(secret: SecretStr | str | None) -> str | None:
    return secret.get_secret_value() if isinstance(secret, SecretStr) else secret
