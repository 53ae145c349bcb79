from arrayd.ingest.trace_headers import TraceHeader, TraceHeaders


def test_thinning_bounds_the_memory_and_keeps_every_change():
    headers, north, east = TraceHeaders(), TraceHeader(azimuth_deg=0), TraceHeader(azimuth_deg=90)
    for start in range(0, 100_000, 10):
        headers.add("a", start, east if 300 <= start < 400 else north)
        headers.thin()
    headers.add("a", 99_005, east)  # a late one
    assert len(headers._by_id["a"]) < 1600
    turned = [time for time in range(0, 100_000, 5) if headers.at("a", time) == east]
    assert turned == [*range(300, 400, 5), 99_005]
