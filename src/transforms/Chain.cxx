#include "brainwarp/transforms/Chain.h"

#include "core/KernelViews.h"
#include "kernels/Rows.h"
#include <cstdint>

namespace itk::brainwarp
{
/** Where a row's voxels have got to. Voxel i is at start + i step + matrix shift[i], so affine maps lose no digits. */
class Chain::Places
{
public:
  explicit Places(const Layout & layout)
    : m_Count(layout.size[0])
    , m_Pitch(layout.rowStride)
    , m_Memory(Buffers * m_Pitch)
  {
    std::fill_n(this->Buffer(Ones), m_Pitch, 1.0F);
  }

  void Begin(const Grid & grid, const Row & row)
  {
    m_Start = grid.Point(0, row.y, row.z);
    m_Step = grid.toPhysical.matrix.get_column(0);
    m_Matrix = Identity3();
    std::fill_n(this->Buffer(Shift), 3 * m_Pitch, 0.0F);
  }

  void Move(const AffineMap & affine)
  {
    m_Start = affine(m_Start);
    m_Step = affine.matrix * m_Step;
    m_Matrix = affine.matrix * m_Matrix;
  }

  void Move(const Field & field)
  {
    for (unsigned int c = 0; c < field.grid.dimension; ++c)
    {
      const std::array<const float *, 4> rows{ this->Sample(field.components[c], field.grid), this->Buffer(Shift),
                                               this->Buffer(Shift + 1), this->Buffer(Shift + 2) };
      std::array<float, 4> weights{ 1 };
      std::copy_n(m_Matrix[c], 3, weights.begin() + 1);
      kernels::WeightedSum(rows.data(), weights.data(), 4, this->Buffer(Next + c), m_Count);
    }
    std::copy_n(this->Buffer(Next), 3 * m_Pitch, this->Buffer(Shift));
    m_Matrix = Identity3();
  }

  /** The row holds until the next call. */
  const float * Sample(const ScalarVolume & image, const Grid & grid)
  {
    const AffineMap toIndex = grid.toPhysical.Inverse();
    const Matrix3 matrix = toIndex.matrix * m_Matrix;
    const std::array<const float *, 3> shift{ this->Buffer(Shift), this->Buffer(Shift + 1), this->Buffer(Shift + 2) };
    kernels::WarpJob job{};
    job.shape = ShapeOf(image.GetLayout());
    job.image = image.At(0);
    std::copy_n(toIndex(m_Start).begin(), 3, job.start.begin());
    std::copy_n((toIndex.matrix * m_Step).begin(), 3, job.step.begin());
    for (unsigned int r = 0; r < 3; ++r)
    {
      std::copy_n(matrix[r], 3, job.matrix[r].begin());
    }
    job.displacement = shift.data();
    job.sampleWeight = this->Buffer(Ones);
    job.value = this->Buffer(Value);
    job.weight = this->Buffer(Inside);
    kernels::WarpRow(job, m_Count);
    std::transform(job.value, job.value + m_Count, job.weight, job.value, std::multiplies<>());
    return job.value;
  }

  double Coordinate(int i, unsigned int axis) const
  {
    const float * shift = &m_Memory[Shift * m_Pitch + i];
    const double * row = m_Matrix[axis];
    return m_Start[axis] + i * m_Step[axis] + row[0] * shift[0] + row[1] * shift[m_Pitch] + row[2] * shift[2 * m_Pitch];
  }

private:
  static constexpr std::ptrdiff_t Shift = 0;
  static constexpr std::ptrdiff_t Next = 3;
  static constexpr std::ptrdiff_t Ones = 6;
  static constexpr std::ptrdiff_t Value = 7;
  static constexpr std::ptrdiff_t Inside = 8;
  static constexpr std::ptrdiff_t Buffers = 9;

  float * Buffer(std::ptrdiff_t number) { return &m_Memory[number * m_Pitch]; }

  int m_Count;
  std::ptrdiff_t m_Pitch;
  std::vector<float> m_Memory;
  Vector3 m_Start{ 0.0 };
  Vector3 m_Step{ 0.0 };
  Matrix3 m_Matrix = Identity3();
};

namespace
{
using Index = std::array<double, 3>;

std::size_t OffsetOf(const Size3 & size, const Size3 & voxel)
{
  return voxel[0] + size[0] * (voxel[1] + std::size_t{ 1 } * size[1] * voxel[2]);
}

template <typename TLabel>
TLabel Nearest(const TLabel * labels, const Size3 & size, const Index & index)
{
  const auto round = [&](int d) { return std::min(static_cast<int>(std::floor(index[d] + 0.5)), size[d] - 1); };
  return labels[OffsetOf(size, { round(0), round(1), round(2) })];
}

template <typename TLabel>
TLabel Elected(const TLabel * labels, const Size3 & size, const Index & index)
{
  std::array<TLabel, 8> candidates{};
  std::array<double, 8> votes{};
  int count = 0;
  for (int corner = 0; corner < 8; ++corner)
  {
    Size3 voxel{};
    double weight = 1;
    for (int d = 0; d < 3; ++d)
    {
      const double place = std::floor(index[d]) + (corner >> d & 1);
      voxel[d] = std::clamp(static_cast<int>(place), 0, size[d] - 1);
      weight *= 1 - std::abs(index[d] - place);
    }
    candidates[count] = labels[OffsetOf(size, voxel)];
    const auto slot = std::find(candidates.begin(), candidates.end(), candidates[count]) - candidates.begin();
    votes[slot] += weight;
    count += slot == count ? 1 : 0;
  }
  return candidates[std::max_element(votes.begin(), votes.end()) - votes.begin()];
}
} // namespace

void Chain::Append(const AffineMap & affine) { m_Steps.emplace_back(affine); }

void Chain::Append(const VectorImage<const float> & field)
{
  Field planes;
  planes.grid = field.grid;
  for (unsigned int c = 0; c < field.grid.dimension; ++c)
  {
    planes.components[c] = ReadVolume(field.vectors + c, field.grid.size, field.grid.dimension);
  }
  m_Steps.emplace_back(std::move(planes));
}

template <typename TVisit>
void Chain::ForEachRow(const Grid & grid, const TVisit & visit) const
{
  const Domain whole = Domain::Whole(grid.size);
  ParallelFor(whole.GetBlocks().size(), whole.Count(), [&](std::size_t b) {
    Places places(whole.GetLayout());
    whole.ForRowsOf(whole.GetBlocks()[b], [&](const Row & row) {
      places.Begin(grid, row);
      for (const auto & step : m_Steps)
      {
        std::visit([&](const auto & map) { places.Move(map); }, step);
      }
      visit(row, places);
    });
  });
}

void Chain::Displace(const VectorImage<float> & result) const
{
  const Grid & grid = result.grid;
  this->ForEachRow(grid, [&](const Row & row, Places & places) {
    const Vector3 first = grid.Point(0, row.y, row.z);
    float * vectors = result.At(0, row.y, row.z);
    for (unsigned int c = 0; c < grid.dimension; ++c)
    {
      const double step = grid.toPhysical.matrix(c, 0);
      for (int x = 0; x < row.n; ++x)
      {
        vectors[grid.dimension * x + c] = static_cast<float>(places.Coordinate(x, c) - first[c] - x * step);
      }
    }
  });
}

void Chain::Interpolate(const ScalarVolume & image, const Grid & source, const Grid & target, float * result) const
{
  this->ForEachRow(target, [&](const Row & row, Places & places) {
    std::copy_n(places.Sample(image, source), row.n, result + OffsetOf(target.size, { 0, row.y, row.z }));
  });
}

template <typename TLabel>
void Chain::Pick(const TLabel * labels, const Grid & source, const Grid & target, bool vote, TLabel * result) const
{
  const AffineMap toIndex = source.toPhysical.Inverse();
  this->ForEachRow(target, [&](const Row & row, Places & places) {
    places.Move(toIndex);
    TLabel * picked = result + OffsetOf(target.size, { 0, row.y, row.z });
    for (int x = 0; x < row.n; ++x)
    {
      const Index index{ places.Coordinate(x, 0), places.Coordinate(x, 1), places.Coordinate(x, 2) };
      const auto covers = [&](int d) { return index[d] >= -0.5 && index[d] < source.size[d] - 0.5; };
      picked[x] = 0;
      if (covers(0) && covers(1) && covers(2))
      {
        picked[x] = vote ? Elected(labels, source.size, index) : Nearest(labels, source.size, index);
      }
    }
  });
}

template void Chain::Pick(const std::uint8_t *, const Grid &, const Grid &, bool, std::uint8_t *) const;
template void Chain::Pick(const std::uint16_t *, const Grid &, const Grid &, bool, std::uint16_t *) const;
template void Chain::Pick(const std::uint32_t *, const Grid &, const Grid &, bool, std::uint32_t *) const;
template void Chain::Pick(const std::uint64_t *, const Grid &, const Grid &, bool, std::uint64_t *) const;
} // namespace itk::brainwarp
