"""Nothing is sent here: each address is only read."""

import pytest

from gateway.services.notifications.addresses import AddressRules
from pipelines.errors import InputError

RULES = AddressRules("mailto://127.0.0.1:25?from=a@clinic.example", frozenset({"push.example"}))
TEAMS = (
    "/workflows/abc/triggers/manual/paths/invoke?api-version=2016-06-01&sp=%2Frun&sv=1.0&sig=def"
)


@pytest.mark.parametrize(
    ("address", "name"),
    [
        ("o'neil+ward@clinic.example", "o'neil+ward@clinic.example"),
        ("ntfy://secret", "ntfy"),
        ("https://ntfy.sh/secret", "ntfy"),
        ("ntfys://Push.example/topic?token=secret", "ntfy at push.example"),
        ("gotifys://push.example/secret", "Gotify at push.example"),
        ("matrixs://user:secret@push.example/#room", "Matrix at push.example"),
        ("mmosts://push.example/secret", "Mattermost at push.example"),
        ("rockets://user:secret@push.example/#ward", "Rocket.Chat at push.example"),
        ("signals://push.example/+15550100123", "Signal at push.example"),
        ("pover://user@secret", "Pushover"),
        ("pbul://secret", "Pushbullet"),
        ("tgram://123456789:secret_token/12", "Telegram"),
        ("https://hooks.slack.com/services/T1/B1/secret", "Slack"),
        ("https://discord.com/api/webhooks/1234567890/secret", "Discord"),
        ("https://chat.googleapis.com/v1/spaces/A/messages?key=k&token=secret", "Google Chat"),
        (f"https://prod-1.westus.logic.azure.com:443{TEAMS}", "Microsoft Teams"),
    ],
)
def test_an_address_is_named_without_its_secret(address, name):
    assert RULES.name_of(address) == name


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("", "Give one"),
        ("a@clinic.example, b@clinic.example", "Give one"),
        ("a@clinic.example\nBcc: b@clinic.example", "Give one"),
        ("ntfy://topic json://127.0.0.1", "Give one"),
        ("json://127.0.0.1/", "one of these services"),
        ("syslog://", "one of these services"),
        ("mailto://127.0.0.1?to=a@clinic.example", "one of these services"),
        ("ntfy://127.0.0.1/topic", "may not go to 127.0.0.1"),
        ("ntfy://localhost/topic?mode=private", "may not go to localhost"),
        ("gotify://push.example@127.0.0.1/token", "may not go to 127.0.0.1"),
        ("workflows://logic.azure.com.other.example/abc/def", "may not go to"),
        ("discord://1234567890/token?template=notes.json", "option 'template'"),
        ("discord://1234567890/token?thread=1;%74emplate=notes.json", "option 'template'"),
        ("ntfy://topic?attach=http://127.0.0.1/", "option 'attach'"),
    ],
)
def test_any_other_host_service_or_option_is_refused_with_the_cause(address, cause):
    with pytest.raises(InputError, match=cause):
        RULES.name_of(address)


def test_e_mail_needs_a_mail_server():
    with pytest.raises(InputError, match="SOLEBASE_MAIL_URL"):
        AddressRules().name_of("a@clinic.example")
