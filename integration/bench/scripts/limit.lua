-- The twin of internal/app/limit.go: GCRA on a shared dictionary. It reads and then writes with no lock
-- between, as lua-resty-limit-traffic does, so with two processes it is not exact.
local ffi = require "ffi"

ffi.cdef [[
typedef struct { long sec, nsec; } limit_time;
int limit_clock(int, limit_time *) __asm__("clock_gettime");
]]

local data, time, floor, max = ngx.shared.data, ffi.new "limit_time", math.floor, math.max
local MONOTONIC = 1

local function allow(key, n, per, burst)
    ffi.C.limit_clock(MONOTONIC, time)
    local now, interval = tonumber(time.sec) + tonumber(time.nsec) * 1e-9, per / n
    local debt = max((data:get(key) or now) - now, 0) + interval
    local left = burst * interval - debt
    if left < 0 then return false, 0, -left end
    return data:set(key, now + debt, debt), floor(left / interval), 0
end

return function(r)
    local burst = r.spoil and 1 or 1e8
    return function(_, key)
        local allowed, remaining = allow(key, 100, 1, burst)
        return allowed and remaining > 0
    end
end
