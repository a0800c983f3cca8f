#include "brainwarp/transforms/Chain.h"

#include "core/KernelViews.h"
#include "kernels/Rows.h"
#include <cstdint>

namespace itk::brainwarp
{
/** Where the voxels of one row have got to, as the steps of a chain move them.
 *
 * Voxel i is at start + i step + matrix shift[i]. Only the shifts, which fields add, are floats; affine maps act on
 * the rest, and so lose no digits. */
class Chain::RowPoints
{
public:
  explicit RowPoints(const Layout & layout)
    : m_Count(layout.size[0])
    , m_RowStride(layout.rowStride)
    , m_Shift(3 * m_RowStride)
    , m_NextShift(3 * m_RowStride)
    , m_Ones(m_RowStride, 1.0F)
    , m_Values(m_RowStride)
    , m_Inside(m_RowStride)
  {}

  /** Starts again, from the physical points of a whole row. */
  void Begin(const Grid & grid, const Row & row)
  {
    m_Start = grid.Point(0, row.y, row.z);
    m_Step = grid.toPhysical.matrix.get_column(0);
    m_Matrix = Identity3();
    std::fill(m_Shift.begin(), m_Shift.end(), 0.0F);
  }

  void Move(const AffineMap & affine)
  {
    m_Start = affine(m_Start);
    m_Step = affine.matrix * m_Step;
    m_Matrix = affine.matrix * m_Matrix;
  }

  /** shift <- field(point) + matrix shift, which leaves the identity as the matrix. */
  void Move(const Field & field)
  {
    const std::array<const float *, 3> shift = this->ShiftRows();
    for (unsigned int c = 0; c < field.grid.dimension; ++c)
    {
      const float * displacement = this->Sample(field.components[c], field.grid);
      const std::array<const float *, 4> rows{ displacement, shift[0], shift[1], shift[2] };
      std::array<float, 4> weights{ 1 };
      std::copy_n(m_Matrix[c], 3, weights.begin() + 1);
      kernels::WeightedSum(rows.data(), weights.data(), rows.size(), &m_NextShift[c * m_RowStride], m_Count);
    }
    m_Shift = m_NextShift;
    m_Matrix = Identity3();
  }

  /** An image's values at the points, and zero outside it. They hold until the next call. */
  const float * Sample(const ScalarVolume & image, const Grid & grid)
  {
    const AffineMap toIndex = grid.toPhysical.Inverse();
    const std::array<const float *, 3> shift = this->ShiftRows();
    kernels::WarpJob job = WarpJobOf(image, toIndex.matrix * m_Matrix);
    job.start = ToFloats(toIndex(m_Start));
    job.step = ToFloats(toIndex.matrix * m_Step);
    job.displacement = shift.data();
    job.sampleWeight = m_Ones.data();
    job.value = m_Values.data();
    job.weight = m_Inside.data();
    kernels::WarpRow(job, m_Count);
    for (int i = 0; i < m_Count; ++i)
    {
      m_Values[i] *= m_Inside[i];
    }
    return m_Values.data();
  }

  double Coordinate(int i, unsigned int axis) const
  {
    const auto [x, y, z] = this->ShiftRows();
    const double * weights = m_Matrix[axis];
    return m_Start[axis] + i * m_Step[axis] + weights[0] * x[i] + weights[1] * y[i] + weights[2] * z[i];
  }

private:
  std::array<const float *, 3> ShiftRows() const
  {
    return { &m_Shift[0], &m_Shift[m_RowStride], &m_Shift[2 * m_RowStride] };
  }

  int m_Count;
  std::ptrdiff_t m_RowStride;
  Vector3 m_Start{ 0.0 };
  Vector3 m_Step{ 0.0 };
  Matrix3 m_Matrix = Identity3();
  std::vector<float> m_Shift; ///< A row for each component.
  std::vector<float> m_NextShift;
  std::vector<float> m_Ones;
  std::vector<float> m_Values;
  std::vector<float> m_Inside;
};

namespace
{
using ContinuousIndex = std::array<double, 3>;

bool IsInside(const Size3 & size, const ContinuousIndex & index)
{
  const auto isInsideAlong = [&](int axis) { return index[axis] >= -0.5 && index[axis] < size[axis] - 0.5; };
  return isInsideAlong(0) && isInsideAlong(1) && isInsideAlong(2);
}

template <typename TLabel>
TLabel NearestLabel(const TLabel * labels, const Size3 & size, const ContinuousIndex & index)
{
  const auto nearest = [&](int axis) {
    const int rounded = static_cast<int>(std::floor(index[axis] + 0.5));
    return std::min(rounded, size[axis] - 1);
  };
  return labels[PackedIndex(size, nearest(0), nearest(1), nearest(2))];
}

/** Each corner of the cell about the index votes for its label, with its trilinear weight. The first wins a tie. */
template <typename TLabel>
TLabel ElectedLabel(const TLabel * labels, const Size3 & size, const ContinuousIndex & index)
{
  std::array<TLabel, CornersPerCell> candidates{};
  std::array<double, CornersPerCell> votes{};
  int candidateCount = 0;
  for (int corner = 0; corner < CornersPerCell; ++corner)
  {
    Size3 voxel{};
    double weight = 1;
    for (int axis = 0; axis < 3; ++axis)
    {
      const double place = std::floor(index[axis]) + CornerStep(corner, axis);
      voxel[axis] = std::clamp(static_cast<int>(place), 0, size[axis] - 1);
      weight *= 1 - std::abs(index[axis] - place);
    }

    // The label goes at the end of the list, where the search finds it only if it is new.
    const TLabel label = labels[PackedIndex(size, voxel[0], voxel[1], voxel[2])];
    candidates[candidateCount] = label;
    const auto candidate = std::find(candidates.begin(), candidates.end(), label) - candidates.begin();
    votes[candidate] += weight;
    if (candidate == candidateCount)
    {
      ++candidateCount;
    }
  }
  const auto winner = std::max_element(votes.begin(), votes.end()) - votes.begin();
  return candidates[winner];
}
} // namespace

void Chain::Append(const AffineMap & affine) { m_Steps.emplace_back(affine); }

void Chain::Append(const VectorImage<const float> & field)
{
  Field copy;
  copy.grid = field.grid;
  for (unsigned int c = 0; c < field.grid.dimension; ++c)
  {
    copy.components[c] = ReadVolume(field.vectors + c, field.grid.size, /*step=*/field.grid.dimension);
  }
  m_Steps.emplace_back(std::move(copy));
}

template <typename TVisit>
void Chain::ForEachRow(const Grid & grid, const TVisit & visit) const
{
  const Domain whole = Domain::Whole(grid.size);
  whole.ForEachBlock([&](const Block & block) {
    RowPoints points(whole.GetLayout());
    whole.ForRowsOf(block, [&](const Row & row) {
      points.Begin(grid, row);
      for (const auto & step : m_Steps)
      {
        std::visit([&](const auto & map) { points.Move(map); }, step);
      }
      visit(row, points);
    });
  });
}

void Chain::Displace(const VectorImage<float> & result) const
{
  const Grid & grid = result.grid;
  this->ForEachRow(grid, [&](const Row & row, RowPoints & points) {
    const Vector3 rowStart = grid.Point(0, row.y, row.z);
    float * vectors = result.At(0, row.y, row.z);
    for (unsigned int c = 0; c < grid.dimension; ++c)
    {
      const double step = grid.toPhysical.matrix(c, 0);
      for (int x = 0; x < row.n; ++x)
      {
        const double displacement = points.Coordinate(x, c) - rowStart[c] - x * step;
        vectors[grid.dimension * x + c] = static_cast<float>(displacement);
      }
    }
  });
}

void Chain::Interpolate(const ScalarVolume & image, const Grid & source, const Grid & target, float * result) const
{
  this->ForEachRow(target, [&](const Row & row, RowPoints & points) {
    std::copy_n(points.Sample(image, source), row.n, result + PackedIndex(target.size, 0, row.y, row.z));
  });
}

template <typename TLabel>
void Chain::Pick(const TLabel * labels, const Grid & source, const Grid & target, bool vote, TLabel * result) const
{
  const AffineMap toSourceIndex = source.toPhysical.Inverse();
  this->ForEachRow(target, [&](const Row & row, RowPoints & points) {
    points.Move(toSourceIndex);
    TLabel * picked = result + PackedIndex(target.size, 0, row.y, row.z);
    for (int x = 0; x < row.n; ++x)
    {
      const ContinuousIndex index{ points.Coordinate(x, 0), points.Coordinate(x, 1), points.Coordinate(x, 2) };
      if (!IsInside(source.size, index))
      {
        picked[x] = 0;
        continue;
      }
      picked[x] = vote ? ElectedLabel(labels, source.size, index) : NearestLabel(labels, source.size, index);
    }
  });
}

template void Chain::Pick(const std::uint8_t *, const Grid &, const Grid &, bool, std::uint8_t *) const;
template void Chain::Pick(const std::uint16_t *, const Grid &, const Grid &, bool, std::uint16_t *) const;
template void Chain::Pick(const std::uint32_t *, const Grid &, const Grid &, bool, std::uint32_t *) const;
template void Chain::Pick(const std::uint64_t *, const Grid &, const Grid &, bool, std::uint64_t *) const;
} // namespace itk::brainwarp
