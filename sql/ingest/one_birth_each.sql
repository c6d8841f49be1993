-- Rejects the policies of a life_id that has several birth dates: one's death would end them all.

UPDATE unjudged
SET fault = fault('life_id', life_id, 'different_birth_dates', 'is shared by lives with different birth dates')
WHERE fault IS NULL AND life_id IN (
    SELECT life_id FROM unjudged GROUP BY life_id HAVING min(birth_date) <> max(birth_date)
);
