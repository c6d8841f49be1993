-- The ten policies with the largest reserves, and each one's share of the total.

SELECT id, sex, benefit_type, net_reserve, net_reserve / sum(net_reserve) OVER () AS share
FROM valuation
ORDER BY net_reserve DESC
LIMIT 10;
