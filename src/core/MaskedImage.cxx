#include "brainwarp/core/MaskedImage.h"

#include "core/KernelViews.h"
#include "core/Prefetch.h"
#include "kernels/Lanes.h"
#include <itkImageMaskSpatialObject.h>
#include <random>

namespace itk::brainwarp
{
namespace
{
/** About this many voxels are enough to find the quantiles that set an image's range. */
constexpr std::size_t RangeSampleSize = 100000;

/** One voxel in this many lies beyond each end of the range, so that a few hot voxels do not set it. */
constexpr std::size_t VoxelsPerOutlier = 1000;

/** MaskedImage::Sample, for any volume on a grid. The mask may be empty. */
double Warp(const Grid & grid,
            const ScalarVolume & image,
            const ScalarVolume & mask,
            const Placement & placement,
            const Domain & domain,
            const ScalarVolume * sampleWeight,
            ScalarVolume & values,
            ScalarVolume & weight,
            Field * gradient)
{
  const AffineMap physicalToImage = grid.toPhysical.Inverse();
  const AffineMap domainToImage = physicalToImage * placement.toPhysical;
  const std::vector<float> ones(sampleWeight == nullptr ? domain.GetLayout().rowStride : 0, 1);

  kernels::WarpJob common = WarpJobOf(image, physicalToImage.matrix * placement.scale);
  common.mask = mask ? mask.At(0) : nullptr;
  common.step = ToFloats(domainToImage.matrix.get_column(0));

  return domain.Sum([&](const Row & row) {
    PrefetchAhead(row, placement.displacement, sampleWeight, values, weight, gradient);
    kernels::WarpJob job = common;
    job.start = ToFloats(domainToImage(Vector3(row.x, row.y, row.z)));
    job.sampleWeight = sampleWeight == nullptr ? ones.data() : sampleWeight->At(row.offset);
    job.value = values.At(row.offset);
    job.weight = weight.At(row.offset);

    std::array<const float *, 3> displacementRows{};
    if (placement.displacement != nullptr)
    {
      displacementRows = placement.displacement->At(row.offset);
      job.displacement = displacementRows.data();
    }
    std::array<float *, 3> gradientRows{};
    if (gradient != nullptr)
    {
      gradientRows = gradient->At(row.offset);
      job.gradient = gradientRows.data();
    }
    return kernels::WarpRow(job, row.n);
  });
}

/** Replaces each voxel by function(voxel). */
template <typename TFunction>
void MapVoxels(ScalarVolume & volume, const TFunction & function)
{
  Domain::Whole(volume.GetLayout().size).ForEachRow([&](const Row & row) {
    float * values = volume.At(row.offset);
    std::transform(values, values + row.n, values, function);
  });
}

/** Voxels from all over an image, and from within its mask unless that is empty.
 *
 * The gaps between them vary, as equal gaps can fall on one column of the image. They are the same at every call. */
std::vector<float> SampleOf(const ScalarVolume & image, const ScalarVolume & mask)
{
  const Domain domain = mask ? Domain::Support(mask) : Domain::Whole(image.GetLayout().size);
  const std::size_t meanGap = 1 + domain.Count() / RangeSampleSize;
  std::minstd_rand random; // its sequence is fixed by the standard
  const auto nextGap = [&] { return static_cast<int>(1 + random() % (2 * meanGap - 1)); };
  std::vector<float> sample;
  int next = 0; // counted from the start of the present row
  domain.ForEachRowInOrder([&](const Row & row) {
    for (; next < row.n; next += nextGap())
    {
      if (!mask || *mask.At(row.offset + next) != 0)
      {
        sample.push_back(*image.At(row.offset + next));
      }
    }
    next -= row.n;
  });
  return sample;
}

/** The range of a sample without its outliers; or with them, if all the rest is one value. */
MaskedImage::Range RangeOf(std::vector<float> sample)
{
  if (sample.empty())
  {
    return {};
  }
  const auto valueOfRank = [&](std::size_t rank) {
    std::nth_element(sample.begin(), sample.begin() + static_cast<std::ptrdiff_t>(rank), sample.end());
    return double{ sample[rank] };
  };
  const auto rangeWithout = [&](std::size_t outliers) {
    const double low = valueOfRank(outliers);
    const double high = valueOfRank(sample.size() - 1 - outliers);
    return MaskedImage::Range{ low, high - low };
  };

  MaskedImage::Range range = rangeWithout(sample.size() / VoxelsPerOutlier);
  if (range.width == 0)
  {
    range = rangeWithout(0);
  }
  if (range.width == 0) // a constant image
  {
    range.width = 1;
  }
  return range;
}

/** Asks any spatial object about each voxel's centre. */
template <unsigned int VDimension>
ScalarVolume RasteriseShape(const SpatialObject<VDimension> & shape, const Grid & grid)
{
  ScalarVolume inside(grid.size);
  Domain::Whole(grid.size).ForEachRow([&](const Row & row) {
    for (int x = 0; x < row.n; ++x)
    {
      const auto centre = FromVector3<Point<double, VDimension>>(grid.Point(x, row.y, row.z));
      *inside.At(row.offset + x) = shape.IsInsideInWorldSpace(centre) ? 1 : 0;
    }
  });
  return inside;
}

/** Takes the nearest voxel of the mask's own image, which is far quicker than asking about each point. */
template <unsigned int VDimension>
ScalarVolume RasteriseImageMask(const ImageMaskSpatialObject<VDimension> & mask, const Grid & grid)
{
  const auto * image = mask.GetImage();
  if (image == nullptr || image->GetBufferPointer() == nullptr)
  {
    itkGenericExceptionMacro("The mask has no image.");
  }
  AffineMap objectToWorld;
  objectToWorld.matrix.update(mask.GetObjectToWorldTransform()->GetMatrix().GetVnlMatrix().as_matrix());
  objectToWorld.offset = ToVector3(mask.GetObjectToWorldTransform()->GetOffset());
  Grid maskGrid = GridOf(*image, image->GetBufferedRegion());
  maskGrid.toPhysical = objectToWorld * maskGrid.toPhysical;

  ScalarVolume binary = ReadVolume(image->GetBufferPointer(), maskGrid.size);
  MapVoxels(binary, [](float label) { return std::min(label, 1.0F); });
  if (maskGrid.Matches(grid))
  {
    return binary;
  }

  // Sampled under itself as a mask, its weights are its nearest voxels.
  ScalarVolume unusedValues(grid.size);
  ScalarVolume weights(grid.size);
  const Placement unmoved{ grid.toPhysical };
  Warp(maskGrid, binary, binary, unmoved, Domain::Whole(grid.size), nullptr, unusedValues, weights, nullptr);
  return weights;
}
} // namespace

MaskedImage::MaskedImage(const Grid & grid, ScalarVolume values, ScalarVolume mask)
  : m_Grid(grid)
  , m_Values(std::move(values))
  , m_Mask(std::move(mask))
{
  if (!IsFinite(m_Values))
  {
    this->LeaveOutNonFinite();
  }
  this->Normalise();
}

void MaskedImage::LeaveOutNonFinite()
{
  const bool hadMask = static_cast<bool>(m_Mask);
  if (!hadMask)
  {
    m_Mask = ScalarVolume(m_Grid.size);
  }
  Domain::Whole(m_Grid.size).ForEachRow([&](const Row & row) {
    float * values = m_Values.At(row.offset);
    float * mask = m_Mask.At(row.offset);
    for (int x = 0; x < row.n; ++x)
    {
      const bool isFinite = std::isfinite(values[x]);
      const bool wasInside = !hadMask || mask[x] != 0;
      mask[x] = isFinite && wasInside ? 1 : 0;
      values[x] = isFinite ? values[x] : 0;
    }
  });
}

void MaskedImage::Normalise()
{
  m_Range = RangeOf(SampleOf(m_Values, m_Mask));
  const auto low = static_cast<float>(m_Range.low);
  const auto scale = static_cast<float>(1 / m_Range.width);
  MapVoxels(m_Values, [=](float value) { return (value - low) * scale; });
}

double MaskedImage::Sample(const Placement & placement,
                           const Domain & domain,
                           const ScalarVolume * sampleWeight,
                           ScalarVolume & values,
                           ScalarVolume & weight,
                           Field * gradient) const
{
  return Warp(m_Grid, m_Values, m_Mask, placement, domain, sampleWeight, values, weight, gradient);
}

void MaskedImage::SampleAt(const AffineMap & toPhysical,
                           const float * const * points,
                           int n,
                           bool updateWeight,
                           float * weight,
                           float * values,
                           float * const * gradient) const
{
  // The kernel gets the points as displacements from one place, the origin.
  const AffineMap pointToImage = m_Grid.toPhysical.Inverse() * toPhysical;
  kernels::WarpJob job = WarpJobOf(m_Values, pointToImage.matrix);
  job.start = ToFloats(pointToImage.offset);
  job.displacement = points;
  job.sampleWeight = weight;
  job.value = values;
  job.gradient = gradient;
  if (updateWeight)
  {
    job.mask = m_Mask ? m_Mask.At(0) : nullptr;
    job.weight = weight;
  }
  else
  {
    thread_local std::vector<float> unusedWeight;
    unusedWeight.resize(std::max<std::size_t>(unusedWeight.size(), kernels::RoundUp(n)));
    job.weight = unusedWeight.data();
  }
  kernels::WarpRow(job, n);
}

template <unsigned int VDimension>
ScalarVolume MaskedImage::Rasterise(const SpatialObject<VDimension> * mask, const Grid & grid)
{
  if (mask == nullptr)
  {
    return {};
  }
  if (const auto * imageMask = dynamic_cast<const ImageMaskSpatialObject<VDimension> *>(mask))
  {
    return RasteriseImageMask(*imageMask, grid);
  }
  return RasteriseShape(*mask, grid);
}

template ScalarVolume MaskedImage::Rasterise<2>(const SpatialObject<2> *, const Grid &);
template ScalarVolume MaskedImage::Rasterise<3>(const SpatialObject<3> *, const Grid &);
} // namespace itk::brainwarp
