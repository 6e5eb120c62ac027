"""The daemon's settings. Each comes from a flag, or else from SOLEBASE_<NAME>."""

from pathlib import Path
from typing import Any

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from pipelines.errors import InputError


class Config(BaseSettings):
    """docs/operations.md describes each setting. Port 0 stands for any free port."""

    model_config = SettingsConfigDict(env_prefix="SOLEBASE_", env_ignore_empty=True)

    data_dir: Path = Path("solebase-data")
    host: str = Field("127.0.0.1", min_length=1)
    http_port: int = Field(8080, ge=0, le=65535)
    mqtt_port: int = Field(1883, ge=0, le=65535)
    broker_url: SecretStr | None = None
    admin_token: SecretStr | None = None


def load_config(**flags: Any) -> Config:
    """Return the settings, where a flag that is None leaves the choice to the environment."""
    try:
        return Config(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} or SOLEBASE_{name.upper()}: {first['msg']}.") from error
