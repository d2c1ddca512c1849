from ofdma_bench.inputs.parsing import parse_settings


def test_values_are_toml_json_or_bare_words():
    typed = [
        "a=[1,4]",
        "b=epa",
        'c={"model": "xr"}',
        "d={model=epa, doppler_hz=[1,2]}",
        "e=[xr,ftp3]",
        "f=1e3",
        "g=it's",
    ]
    expected = [
        [1, 4],
        "epa",
        {"model": "xr"},
        {"model": "epa", "doppler_hz": [1, 2]},
        ["xr", "ftp3"],
        1000,
        "it's",
    ]
    assert list(parse_settings(typed).values()) == expected
