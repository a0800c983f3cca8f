#include "brainwarp/transforms/Unfolding.h"

#include "core/KernelViews.h"
#include "kernels/Lanes.h"
#include <limits>

namespace itk::brainwarp
{
namespace
{
/** The smoothing reaches one node further after this many rounds. */
constexpr int RoundsPerWidening = 6;

/** After these, the whole field shrinks towards the identity, which is sure to end. */
constexpr int MostLocalRounds = 60;
constexpr double Shrinkage = 0.9;

/** A node moves this share of the way to the mean of its neighbours. */
constexpr float Relaxation = 0.5F;

using Offsets = std::vector<std::ptrdiff_t>;

struct Survey
{
  Offsets foldedCells;
  float leastBound = std::numeric_limits<float>::max(); ///< Of the other cells.

  void Add(const Field & field, std::ptrdiff_t offset, int n, float minimum)
  {
    thread_local std::vector<float> bounds;
    bounds.resize(kernels::RoundUp(n));
    const float least = kernels::JacobianBounds(RowOf(field, offset, n), bounds.data());
    if (least >= minimum)
    {
      leastBound = std::min(leastBound, least);
      return;
    }
    for (int i = 0; i < n; ++i)
    {
      if (bounds[i] >= minimum)
      {
        leastBound = std::min(leastBound, bounds[i]);
      }
      else
      {
        foldedCells.push_back(offset + i);
      }
    }
  }

  void Add(const Survey & other)
  {
    foldedCells.insert(foldedCells.end(), other.foldedCells.begin(), other.foldedCells.end());
    leastBound = std::min(leastBound, other.leastBound);
  }
};

Survey SurveyAll(const Field & field, float minimum)
{
  const Domain cells = Domain::Whole(field.grid.size).Trimmed(0, 1, field.grid.dimension);
  std::vector<Survey> parts(cells.GetBlocks().size());
  ParallelFor(parts.size(), cells.Count(), [&](std::size_t b) {
    cells.ForRowsOf(cells.GetBlocks()[b], [&](const Row & row) { parts[b].Add(field, row.offset, row.n, minimum); });
  });
  Survey whole;
  for (const Survey & part : parts)
  {
    whole.Add(part);
  }
  return whole;
}

/** Finds the nodes near given ones, without repeats. */
class Neighbourhoods
{
public:
  explicit Neighbourhoods(const Field & field)
    : m_Layout(field.GetLayout())
    , m_Dimension(field.grid.dimension)
    , m_Taken(m_Layout.sliceStride * m_Layout.size[2])
  {}

  /** From `before` under each index to `after` over it, in order. They keep `rim` from the grid's near faces, and 1
   * from its far ones. */
  Offsets About(const Offsets & centres, int before, int after, int rim)
  {
    Offsets found;
    for (const std::ptrdiff_t centre : centres)
    {
      const Size3 index = this->IndexOf(centre);
      Size3 first{};
      Size3 last{};
      for (unsigned int d = 0; d < m_Dimension; ++d)
      {
        first[d] = std::max(index[d] - before, rim);
        last[d] = std::min(index[d] + after, m_Layout.size[d] - 2);
      }
      this->Take(first, last, found);
    }
    for (const std::ptrdiff_t offset : found)
    {
      m_Taken[offset] = false;
    }
    std::sort(found.begin(), found.end());
    return found;
  }

private:
  Size3 IndexOf(std::ptrdiff_t offset) const
  {
    const std::ptrdiff_t inSlice = offset % m_Layout.sliceStride;
    return { static_cast<int>(inSlice % m_Layout.rowStride), static_cast<int>(inSlice / m_Layout.rowStride),
             static_cast<int>(offset / m_Layout.sliceStride) };
  }

  void Take(const Size3 & first, const Size3 & last, Offsets & found)
  {
    for (int z = first[2]; z <= last[2]; ++z)
    {
      for (int y = first[1]; y <= last[1]; ++y)
      {
        for (int x = first[0]; x <= last[0]; ++x)
        {
          const std::ptrdiff_t offset = m_Layout.Offset(x, y, z);
          if (!m_Taken[offset])
          {
            m_Taken[offset] = true;
            found.push_back(offset);
          }
        }
      }
    }
  }

  Layout m_Layout;
  unsigned int m_Dimension;
  std::vector<bool> m_Taken;
};

void Relax(Field & field, const Offsets & nodes)
{
  const Layout & layout = field.GetLayout();
  const std::ptrdiff_t strides[3] = { 1, layout.rowStride, layout.sliceStride };
  const unsigned int dimension = field.grid.dimension;
  for (unsigned int c = 0; c < dimension; ++c)
  {
    float * values = field.components[c].At(0);
    for (const std::ptrdiff_t node : nodes)
    {
      float sum = 0;
      for (unsigned int d = 0; d < dimension; ++d)
      {
        sum += values[node - strides[d]] + values[node + strides[d]];
      }
      values[node] += Relaxation * (sum / static_cast<float>(2 * dimension) - values[node]);
    }
  }
}

/** The cells are in order, so that neighbours along a row share a vector. */
Survey SurveyOf(const Field & field, const Offsets & cells, float minimum)
{
  Survey survey;
  for (std::size_t first = 0, end = 0; first < cells.size(); first = end)
  {
    for (end = first + 1; end < cells.size() && cells[end] == cells[end - 1] + 1;)
    {
      ++end;
    }
    survey.Add(field, cells[first], static_cast<int>(end - first), minimum);
  }
  return survey;
}
} // namespace

double Unfold(Field & field, float minimum)
{
  Survey survey = SurveyAll(field, minimum);
  float leastBound = survey.leastBound;
  Neighbourhoods neighbourhoods(field);
  for (int round = 0; !survey.foldedCells.empty() && round < MostLocalRounds; ++round)
  {
    const int reach = round / RoundsPerWidening;
    const Offsets nodes = neighbourhoods.About(survey.foldedCells, reach, reach + 1, 1);
    Relax(field, nodes);
    const Offsets cells = neighbourhoods.About(survey.foldedCells, reach + 1, reach + 1, 0);
    survey = SurveyOf(field, cells, minimum);
    leastBound = std::min(leastBound, survey.leastBound);
  }
  while (!survey.foldedCells.empty())
  {
    Multiply(Shrinkage * Identity3(), Domain::Whole(field.grid.size), field);
    survey = SurveyAll(field, minimum);
    leastBound = survey.leastBound;
  }
  return std::min(leastBound, 1.0F);
}
} // namespace itk::brainwarp
