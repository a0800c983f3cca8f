#ifndef itkForceFieldMetric_h
#define itkForceFieldMetric_h

#include "brainwarp/core/AvailableThreader.h"
#include "brainwarp/metrics/FieldMetric.h"
#include "brainwarp/regularizers/RegularizerList.h"
#include <itkImageToImageMetricv4.h>

namespace itk
{
/** \class ForceFieldMetric
 * \brief Base of the v4 metrics whose cost does not grow with the number of parameters.
 *
 * The transform renders its displacement on the virtual grid, the metric turns that into a value and a force
 * field, and the transform pulls the force back to its parameters. Linear transforms, cubic B-splines,
 * displacement fields and BrainWarp's transforms do this directly; any other goes through its dense Jacobian.
 *
 * As in ITK's own metrics, a sample counts while it lies in both images and both masks, the derivative is the
 * negative gradient, and for a displacement field it is not divided by the number of samples. Unlike them:
 * - interpolation is always linear, and the derivative is exactly that of the interpolant;
 * - each point of a sampled point set selects its nearest voxel of the virtual domain;
 * - voxels that are not finite are left out;
 * - the numbers are the same for any number of work units.
 *
 * Initialize copies what it needs, so call it again after changing an image, a mask, the virtual domain, the samples,
 * the fixed transform or a setting. Until then, an evaluation after another image, mask or fixed transform has been set
 * throws. The moving transform and the regularizers are read at each evaluation. One object serves one thread at a
 * time, even in GetValue, which writes to the metric's buffers.
 *
 * If no sample counts, the metric warns as ITK's own do, and gives its worst value with a derivative of zero.
 *
 * A subclass implements MakeSimilarity.
 *
 * \ingroup BrainWarp
 */
template <typename TFixedImage, typename TMovingImage>
class ITK_TEMPLATE_EXPORT ForceFieldMetric
#ifdef ITK_WRAPPING_PARSER
  : public ImageToImageMetricv4<TFixedImage, TMovingImage>
#else
  : private brainwarp::AvailableThreader
  , public ImageToImageMetricv4<TFixedImage, TMovingImage>
  , public brainwarp::FieldMetric
#endif
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(ForceFieldMetric);

  using Self = ForceFieldMetric;
  using Superclass = ImageToImageMetricv4<TFixedImage, TMovingImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkTypeMacro(ForceFieldMetric, ImageToImageMetricv4);

  static constexpr unsigned int ImageDimension = TFixedImage::ImageDimension;
  static_assert(ImageDimension == TMovingImage::ImageDimension, "The images must have the same dimension.");

  using MeasureType = typename Superclass::MeasureType;
  using DerivativeType = typename Superclass::DerivativeType;
  using RegularizerType = DeformationRegularizer<double, ImageDimension>;

  /** Adds `weight` times the energy of the transform that is being optimized to the value and the derivative. */
  void AddRegularizer(const RegularizerType * regularizer, double weight)
  {
    m_Regularizers.Add(regularizer, weight);
    this->Modified();
  }

  void RemoveAllRegularizers()
  {
    m_Regularizers.Clear();
    this->Modified();
  }

  void Initialize() override;

  MeasureType GetValue() const override { return this->Evaluate(nullptr); }

  void GetValueAndDerivative(MeasureType & value, DerivativeType & derivative) const override;

  void SetMaximumNumberOfWorkUnits(const ThreadIdType number) override
  {
    m_WorkUnits = number;
    this->Modified();
  }

  ThreadIdType GetMaximumNumberOfWorkUnits() const override
  {
    return m_WorkUnits > 0 ? m_WorkUnits : brainwarp::ThreadLimit::Current();
  }

  ThreadIdType GetNumberOfWorkUnitsUsed() const override { return this->GetMaximumNumberOfWorkUnits(); }

protected:
  ForceFieldMetric()
  {
    brainwarp::AvailableThreader::Restore();
    this->m_UseFixedImageGradientFilter = false;
    this->m_UseMovingImageGradientFilter = false;
  }
  ~ForceFieldMetric() override = default;

  virtual std::unique_ptr<brainwarp::Similarity> MakeSimilarity() const = 0;

  /** A field is rendered like any other transform, so it may have a grid of its own. */
  void VerifyDisplacementFieldSizeAndPhysicalSpace() override {}

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    m_Regularizers.Print(os, indent);
  }

private:
  using Inputs = std::array<LightObject::ConstPointer, 5>;

  /** The objects of which Initialize takes copies. */
  Inputs CopiedInputs() const
  {
    return { this->m_FixedImage.GetPointer(), this->m_MovingImage.GetPointer(), this->m_FixedImageMask.GetPointer(),
             this->m_MovingImageMask.GetPointer(), this->m_FixedTransform.GetPointer() };
  }

  MeasureType Evaluate(double * gradient) const;

  template <typename TImage>
  brainwarp::MaskedImage Prepare(const TImage & image,
                                 const SpatialObject<ImageDimension> * mask,
                                 const InterpolateImageFunction<TImage, double> * interpolator) const;

#ifndef ITK_WRAPPING_PARSER
  brainwarp::Comparison & GetComparison() const override;

  brainwarp::Penalties & GetPenalties() const override { return m_Regularizers.GetPenalties(); }

  brainwarp::Model::Pointer GetMovingModel() const override
  {
    return brainwarp::Model::Of<ImageDimension>(this->m_MovingTransform);
  }
#endif

  std::unique_ptr<brainwarp::Comparison> m_Comparison;
  Inputs m_InitializedWith;
  mutable brainwarp::RegularizerList<ImageDimension> m_Regularizers;
  ThreadIdType m_WorkUnits{ 0 };
};
} // namespace itk

#ifndef ITK_MANUAL_INSTANTIATION
#  include "itkForceFieldMetric.hxx"
#endif

#endif
