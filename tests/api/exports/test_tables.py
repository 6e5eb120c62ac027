import csv
import io

from tests.shoes import admit, walked


def rows(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def test_the_downloads_hold_what_the_lists_do(gateway):
    patient = admit(gateway, name='=HYPERLINK("x","y")')
    left, _ = walked(gateway, patient, strides=1100, ago_s=5)

    def table(route):
        return rows(gateway.http.get(f"/v1/{route}.csv").raise_for_status().content)

    (listed,) = (row for row in table("patients") if row["id"] == patient)
    assert listed["name"] == '\'=HYPERLINK("x","y")'
    strides = table(f"patients/{patient}/strides")
    assert (len(strides), strides[:1100]) == (2200, table(f"devices/{left.id}/strides"))
    expected = gateway.items(left.id, "strides")[-1]["metrics"]["lateral_difference"]["value"]
    assert float(strides[1099]["lateral_difference"]) == expected
    (walk,) = table(f"patients/{patient}/walks")
    (shown,) = gateway.get(f"/v1/patients/{patient}/walks")["items"]
    assert float(walk["right_heel_peak"]) == shown["feet"]["right"]["metrics"]["heel_peak"]["value"]
    assert [day["steps"] for day in table(f"patients/{patient}/days")] == ["2200"]
