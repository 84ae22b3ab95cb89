-- Everything that a gateway does to its keys, each action in one atomic step. Part of the stored format.
--
-- head     format; fence, the highest term that has claimed the store; term and seq, the position of the
--          latest write; count, the number of entries after it
-- entries  a hash of the entries
-- draft    the same, while it is being written afresh
-- log      a stream of the latest writes, by position, for a standby to follow
-- lease    exists while the gateway that holds the fence is writing
local head, entries, draft, log, lease = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5]
local action, format, term = ARGV[1], ARGV[2], ARGV[3]
local LEASE_MS = 3000

local function is(key, kind)
    return redis.call('TYPE', key).ok == kind
end

local function size(key)
    return is(key, 'hash') and redis.call('HLEN', key) or 0
end

local function field(name)
    return is(head, 'hash') and tonumber(redis.call('HGET', head, name)) or 0
end

-- A change is a key of 11 octets, a length of 4, and a value. An empty value removes the entry.
local function apply(hash, changes)
    local at = 1
    while at <= #changes do
        local key, len = changes:sub(at, at + 10), struct.unpack('>I4', changes, at + 11)
        if len == 0 then
            redis.call('HDEL', hash, key)
        else
            redis.call('HSET', hash, key, changes:sub(at + 15, at + 14 + len))
        end
        at = at + 15 + len
    end
end

if field('format') > tonumber(format) then
    return { 'newer', { field('format') }, {} }
end

if action == 'read' then
    local writes = {}
    if field('term') == tonumber(term) and field('seq') >= tonumber(ARGV[4]) and is(log, 'stream') then
        for _, write in ipairs(redis.call('XRANGE', log, term .. '-' .. ARGV[4], '+')) do
            writes[#writes + 1] = write[2][2]
        end
    end
    local is_written = redis.call('EXISTS', lease)
    return { 'done', { field('fence'), field('term'), field('seq'), field('count'), is_written }, writes }
end

if field('fence') > tonumber(term) then
    return { 'fenced', { redis.call('EXISTS', lease) }, {} }
end
redis.call('SET', lease, term, 'PX', LEASE_MS)
if field('fence') < tonumber(term) then
    if not is(head, 'hash') then
        redis.call('UNLINK', head)
    end
    redis.call('HSET', head, 'fence', term)
end

local function written(seq)
    redis.call('HSET', head, 'format', format, 'term', term, 'seq', seq, 'count', size(entries))
end

if action == 'append' then
    local after_term, after_seq, seq, changes, log_len = unpack(ARGV, 4)
    local is_in_step = field('term') == tonumber(after_term) and field('seq') == tonumber(after_seq)
    if not is_in_step or field('count') ~= size(entries) then
        return { 'lost', {}, {} }
    end
    if #changes > 0 then
        redis.call('XADD', log, 'MAXLEN', log_len, term .. '-' .. seq, 'changes', changes)
        apply(entries, changes)
        written(seq)
    end
elseif action == 'draft' then
    local size_before, changes, seq = unpack(ARGV, 4)
    if size_before == '0' then
        redis.call('UNLINK', draft)
    elseif size(draft) ~= tonumber(size_before) then
        return { 'lost', {}, {} }
    end
    apply(draft, changes)
    if seq then
        redis.call('UNLINK', entries, log)
        redis.call('RENAME', draft, entries)
        written(seq)
    end
end
return { 'done', { size(draft) }, {} }
