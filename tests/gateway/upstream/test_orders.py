"""What a central gateway shows of commands while nobody answers them."""

from gateway.clinic import patient_changes
from gateway.control.controller import FullRequest
from gateway.protocol.upstream import CommandAction
from gateway.store.upstream import gateways
from gateway.tokens import TokenScope
from gateway.views.gateways import gateway_page, remote_commands_of
from gateway.views.paging import Paging

FULL = CommandAction("l", {"type": "full", "strides": 10})
PLAN_0 = CommandAction("l", {"type": "plan", "plan": 0})


async def order(clinic, action):
    database = clinic.services.database
    return await database.transact(
        lambda tx: gateways.queue_command(tx.db, "home-1", action, tx.now)
    )


def states(clinic, patients=None):
    queries = clinic.services.database.queries.restricted_to(patients)
    return [one.state for one in queries.read(remote_commands_of(queries, "l", clinic.now).all)]


async def test_an_order_for_full_strides_expires_though_its_home_never_speaks_again(home, clinic):
    await clinic.services.tokens.grant(TokenScope("home-1", "gateway"))
    await home.shoe("l", "a")
    await home.sync()
    await order(clinic, FULL)
    await order(clinic, PLAN_0)
    assert states(clinic) == ["waiting", "waiting"]
    clinic.now += 601
    assert states(clinic) == ["failed", "waiting"]
    (shown,) = gateway_page(clinic.services.database.queries, Paging(), clinic.now).items
    assert shown.orders_waiting == 1


async def test_the_next_wearers_token_sees_no_order_from_before(home, clinic):
    await home.shoe("l", "a")
    await home.sync()
    await order(clinic, PLAN_0)
    assert states(clinic, ["a"]) == ["waiting"]
    home.now += 60
    await home.admit("b")
    await home.do(patient_changes.assign, device="l", patient="b")
    await home.sync()
    assert (states(clinic), states(clinic, ["b"])) == (["done"], [])


async def test_a_withdrawn_order_is_not_carried_out_unless_its_home_had_it_already(home, clinic):
    await home.shoe("l", "a")
    await home.sync()
    delivered = await order(clinic, FULL)
    async with home.client() as http:
        await home.uplink.exchange(http)  # It goes offline before it reports the result.
    kept_back = await order(clinic, PLAN_0)
    for number in (delivered, kept_back):
        await clinic.services.database.transact(lambda tx, n=number: gateways.withdraw(tx.db, n))
    assert states(clinic) == ["withdrawn", "withdrawn"]
    await home.sync()
    assert states(clinic) == ["done", "withdrawn"]
    shoe = clinic.services.database.queries.device("l")
    assert (shoe.manual_plan, shoe.full_request.strides) == (False, 10)


async def test_a_request_expires_though_its_shoe_never_speaks_again(clinic):
    await clinic.shoe("l", None)
    devices, queries = clinic.services.devices, clinic.services.database.queries
    number = (await devices.command("l", FullRequest(10))).command
    assert devices.as_of_now(queries.device("l")).full_request.state == "waiting"
    clinic.now += 601
    command = queries.command("l", number, clinic.now)
    assert (command.state, command.closed) == ("expired", command.expires)
    assert devices.as_of_now(queries.device("l")).full_request is None
